"""Choosing where cells are computed."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from pnpbench.errors import InputError
from pnpbench.execution.cluster import DaskWorkers
from pnpbench.execution.jobs import Executor
from pnpbench.execution.local import InProcess, LocalWorkers
from pnpbench.execution.machine import check_device


@contextmanager
def open_executor(
    jobs: int, scheduler: str | None, device: str, plugins: Sequence[Path], timeout: float | None
) -> Iterator[Executor]:
    if jobs < 0 or (timeout is not None and not timeout > 0):
        raise InputError("--jobs cannot be negative, and --timeout must be positive")
    if timeout and not jobs and not scheduler:
        raise InputError("--timeout needs a worker process to stop: give --jobs 1 or more")
    executor: Executor
    if scheduler:
        executor = DaskWorkers(scheduler, plugins, timeout)
    else:
        check_device(device)
        executor = LocalWorkers(jobs, plugins, timeout) if jobs else InProcess()
    try:
        yield executor
    finally:
        executor.close()
