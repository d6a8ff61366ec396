import os
from pathlib import Path

import pytest
import torch

from helpers import photograph, write_png

DATA = Path(
    os.environ.get("PNPBENCH_DATA") or Path(__file__).parents[2] / "shared" / "data"
).resolve()


@pytest.fixture(autouse=True, scope="session")
def _isolated(tmp_path_factory):
    """No network, no reference data unless a test asks, and one thread a process."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PNPBENCH_OFFLINE", "1")
        patch.setenv("PNPBENCH_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("OMP_NUM_THREADS", "1")
        patch.delenv("PNPBENCH_DATA", raising=False)
        torch.set_num_threads(1)
        yield


@pytest.fixture
def data(monkeypatch):
    if not (DATA / "oracles").is_dir():
        pytest.skip("needs the reference data: point PNPBENCH_DATA at it")
    monkeypatch.setenv("PNPBENCH_DATA", str(DATA))
    return DATA


@pytest.fixture
def project(tmp_path, monkeypatch):
    """A working folder with two small photographs under images/."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "images").mkdir()
    write_png(tmp_path / "images" / "a.png", photograph(24, 28))
    write_png(tmp_path / "images" / "b.png", photograph(24, 28, top=200))
    return tmp_path
