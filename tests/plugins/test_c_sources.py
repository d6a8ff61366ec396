"""Code hashes read only Python, so each C kernel's module records its source's hash."""

import hashlib

import pytest

from pnpbench_plugins.networks import winograd
from pnpbench_plugins.operators.tomography import eightfold


@pytest.mark.parametrize("module", [winograd, eightfold], ids=lambda module: module.SOURCE.name)
def test_the_recorded_hash_is_that_of_the_source(module):
    text = module.SOURCE.read_text(encoding="utf-8")
    assert hashlib.sha256(text.encode()).hexdigest() == module.SOURCE_SHA256
