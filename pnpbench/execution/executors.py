"""Choosing where cells are computed."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import torch

from pnpbench.errors import InputError
from pnpbench.execution import capacity, machine
from pnpbench.execution.cluster import DaskWorkers
from pnpbench.execution.jobs import Executor
from pnpbench.execution.local import InProcess, LocalWorkers

log = logging.getLogger("pnpbench")


@contextmanager
def open_executor(
    jobs: int | None,
    scheduler: str | None,
    device: str,
    plugins: Sequence[Path],
    timeout: float | None,
    cells: int = 1,
) -> Iterator[Executor]:
    """With `jobs=None`, the workers suit the machine and the `cells` that can run at once."""
    if (jobs or 0) < 0 or (timeout is not None and not timeout > 0):
        raise InputError("--jobs cannot be negative, and --timeout must be positive")
    if timeout and jobs == 0 and not scheduler:
        raise InputError("--timeout needs a worker process to stop: give --jobs 1 or more")
    executor: Executor
    if scheduler:
        executor = DaskWorkers(scheduler, plugins, timeout)
    elif jobs == 0:
        executor = InProcess(machine.open_device(device))
    else:
        devices = _places(machine.worker_devices(device), jobs, cells)
        threads = max(1, capacity.usable_cores() // len(devices))
        staff = f"{_counted(len(devices), 'worker')} of {_counted(threads, 'thread')}"
        machine.announce(devices, f", with {staff}")
        executor = LocalWorkers(devices, threads, plugins, timeout)
    try:
        yield executor
    finally:
        executor.close()


def _places(devices: list[torch.device], jobs: int | None, cells: int) -> list[torch.device]:
    """Each worker's device."""
    if devices[0].type == "cpu":
        return devices * (jobs or capacity.automatic_jobs(cells))
    if jobs and jobs > len(devices):
        log.warning(
            "Running %s and not %d: cells that share a GPU would count each other's seconds.",
            *(_counted(len(devices), "job"), jobs),
        )
    return devices[: jobs or max(cells, 1)]


def _counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
