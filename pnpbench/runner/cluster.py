"""Cells on Dask distributed. Each Dask thread drives a worker process, as a local run does."""

import logging
import os
import threading
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from pnpbench.errors import InputError, Unavailable
from pnpbench.runner.cell import Cell
from pnpbench.runner.compute import Job, failure
from pnpbench.runner.executors import CellProgress, Finished, pickled
from pnpbench.runner.worker import Worker, WorkerLost

CONNECT_SECONDS = 10
LEAST_QUEUED = 16
log = logging.getLogger("pnpbench")
_held = threading.local()


def compute_remotely(job: bytes, plugins: list[str], run: str, timeout: float | None) -> Any:
    """The Outcome, or why there is none. A new `run` gets a new process, and so fresh code."""
    if missing := [path for path in plugins if not Path(path).exists()]:
        return f"the plugin {missing[0]} is not on the worker: put it on a shared file system"
    if getattr(_held, "run", None) != run:
        if hasattr(_held, "worker"):
            _held.worker.close()
        threads = int(os.environ.get("OMP_NUM_THREADS", 1))
        _held.run, _held.worker = run, Worker([Path(path) for path in plugins], threads)
    try:
        return _held.worker.compute(job, timeout, lambda _: None)
    except WorkerLost as error:
        return str(error)


class DaskWorkers:
    def __init__(self, address: str, plugins: Sequence[Path], timeout: float | None) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise Unavailable(
                '--scheduler needs Dask: run `pip install ".[dask]"` in the checkout'
            ) from None
        try:
            self._client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
        self._arguments = ([str(path) for path in plugins], self._client.id, timeout)
        if not self._client.nthreads():
            log.warning("the scheduler has no workers yet; waiting for some")

    def map(self, jobs: Iterable[Job], progress: CellProgress) -> Finished:
        from distributed import as_completed

        waiting = iter(jobs)
        cells: dict[object, Cell] = {}
        running = as_completed(loop=self._client.loop)
        while True:
            room = max(LEAST_QUEUED, 2 * sum(self._client.nthreads().values())) - len(cells)
            batch = list(islice(waiting, max(room, 0)))
            for job in batch:
                try:
                    payload = pickled(job)
                except WorkerLost as error:
                    yield job.cell, failure(job.cell, str(error))
                    continue
                future = self._client.submit(
                    compute_remotely, payload, *self._arguments, pure=False
                )
                cells[future.key] = job.cell
                running.add(future)
            if not cells:
                if batch:
                    continue
                return
            future = next(running)
            cell = cells.pop(future.key)
            try:
                outcome = future.result()
            except Exception as error:  # Dask gave up on it, after several lost workers
                outcome = f"{type(error).__name__}: {error}"
            yield cell, failure(cell, outcome) if isinstance(outcome, str) else outcome

    def close(self) -> None:
        self._client.close()
