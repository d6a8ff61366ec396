"""Each figure is a ratio of timings taken in one run. They are printed, never asserted."""

import os

import pytest

os.environ["PNPBENCH_OFFLINE"] = "1"
_figures = []


@pytest.fixture
def figure():
    return lambda name, value: _figures.append(f"{name}: {value}")


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("figures")
    for line in _figures:
        terminalreporter.write_line(line)
