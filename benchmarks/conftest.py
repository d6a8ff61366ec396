"""Each figure is a ratio of timings taken in one run. They are printed, never asserted."""

import os

import pytest
import torch

os.environ["PNPBENCH_OFFLINE"] = "1"
_figures = []


@pytest.fixture
def figure():
    return lambda name, value: _figures.append(f"{name}: {value}")


@pytest.fixture
def one_thread():
    """As in a worker when there is a job for each core."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(before)


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("figures")
    for line in _figures:
        terminalreporter.write_line(line)
