import pytest

from pnpbench.execution.machine import name_in


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("AMD EPYC", "AMD EPYC (family 25, model 17)"),
        ("AMD EPYC 7B13 64-Core Processor", "AMD EPYC 7B13 64-Core Processor"),
        ("", ""),
    ],
)
def test_a_bare_brand_is_told_apart_by_its_model(given, expected):
    assert name_in(f"cpu family\t: 25\nmodel\t\t: 17\nmodel name\t: {given}\n\n" * 2) == expected
