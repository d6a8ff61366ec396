"""Each figure is a ratio of timings taken in one run. They are printed, never asserted."""

import os
from collections import defaultdict

import pytest
from measuring import summary

from pnpbench.execution.process import prepare_process

prepare_process()
os.environ["PNPBENCH_OFFLINE"] = "1"
_figures = defaultdict(list)


def pytest_addoption(parser):
    parser.addoption("--runs", type=int, default=1, help="repeat the suite, and give medians")


def pytest_generate_tests(metafunc):
    """Whole rounds, so that a slow minute of the machine does not spoil all runs of one figure."""
    if "figure" in metafunc.fixturenames:
        rounds = range(1, metafunc.config.getoption("runs") + 1)
        metafunc.parametrize("round_number", rounds, scope="session", ids="run{}".format)


@pytest.fixture
def figure(round_number):
    def record(name, template, *numbers):
        print(f"\nrun {round_number}, {name}: {template.format(*numbers)}")
        _figures[name, template].append(numbers)

    return record


@pytest.fixture
def one_thread():
    """As in a worker when there is a job for each core."""
    import torch  # only after prepare_process

    before = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(before)


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("figures")
    for (name, template), runs in _figures.items():
        terminalreporter.write_line(f"{name}: {summary(template, runs)}")
