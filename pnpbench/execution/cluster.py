"""Cells on Dask distributed. Each Dask thread drives a worker process, as a local run does."""

import logging
import os
import queue
import threading
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any

from pnpbench.errors import InputError, Unavailable
from pnpbench.execution.jobs import CellProgress, Finished, Job, failure, pickled
from pnpbench.execution.worker import Worker, WorkerLost

CONNECT_SECONDS = 10
POLL_SECONDS = 1
LEAST_QUEUED = 16
log = logging.getLogger("pnpbench")
_held: dict[tuple[str, int], Worker] = {}
"""On a Dask worker: its processes, by run and thread."""


def compute_remotely(job: bytes, plugins: list[str], run: str, timeout: float | None) -> Any:
    """The Outcome, or why there is none. A new `run` gets a new process, and so fresh code."""
    if missing := [path for path in plugins if not Path(path).exists()]:
        return f"the plugin {missing[0]} is not on the worker: put it on a shared file system"
    thread = threading.get_ident()
    if (run, thread) not in _held:
        for key in [key for key in list(_held) if key[1] == thread]:
            _held.pop(key).close()
        threads = int(os.environ.get("OMP_NUM_THREADS", 1))
        _held[run, thread] = Worker([Path(path) for path in plugins], threads, _still_wanted)
    try:
        return _held[run, thread].compute(job, timeout, lambda _: None)
    except WorkerLost as error:
        return str(error)


def _still_wanted() -> bool:
    """Dask cannot stop a running task. When its client goes, it only marks it."""
    from distributed import get_worker

    worker = get_worker()
    return bool(worker.state.tasks[worker.get_current_task()].state != "cancelled")


def release(run: str) -> None:
    """End a run's processes, which may hold a GPU."""
    for key in [key for key in list(_held) if key[0] == run]:
        _held.pop(key).close()


class DaskWorkers:
    def __init__(self, address: str, plugins: Sequence[Path], timeout: float | None) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise Unavailable(
                '--scheduler needs Dask: run `pip install "dask[distributed]"`'
            ) from None
        try:
            self._client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
        self._arguments = ([str(path) for path in plugins], self._client.id, timeout)
        self._timeout = timeout
        self._last_staffed: float | None = None
        self._warned = False
        self._devices: set[str] = set()

    def map(self, jobs: Iterable[Job], progress: CellProgress) -> Finished:
        waiting = iter(jobs)
        running: dict[Any, Job] = {}
        done: queue.Queue[Any] = queue.Queue()
        while True:
            threads = self._threads()
            batch = list(islice(waiting, max(0, max(LEAST_QUEUED, 2 * threads) - len(running))))
            for job in batch:
                try:
                    future = self._client.submit(
                        compute_remotely, pickled(job), *self._arguments, pure=False
                    )
                except WorkerLost as error:
                    yield job.cell, failure(job.cell, str(error))
                    continue
                running[future] = job
                future.add_done_callback(done.put)
            if not running and not batch:
                return
            if running and self._deserted(threads):
                self._client.cancel(list(running))
                for job in chain(running.values(), waiting):
                    yield job.cell, failure(job.cell, f"no Dask worker for {self._timeout:g} s")
                return
            with suppress(queue.Empty):
                future = done.get(timeout=POLL_SECONDS if running else 0)
                cell = running.pop(future).cell
                try:
                    outcome = future.result()
                except Exception as error:  # Dask gave up on it, after several lost workers
                    outcome = f"{type(error).__name__}: {error}"
                outcome = failure(cell, outcome) if isinstance(outcome, str) else outcome
                self._announce(outcome.row.get("device"))
                yield cell, outcome

    def _announce(self, device: str | None) -> None:
        """Each worker finds its own device, so they are known only from the rows."""
        if not device or device in self._devices:
            return
        self._devices.add(device)
        log.info("Device: %s, on Dask.", device)
        if device != "cpu" and self._threads() > len(self._client.nthreads()):
            log.warning(
                "A Dask worker's threads share its GPU, and count each other's seconds: "
                "start one worker for each GPU, with --nthreads 1."
            )

    def _threads(self) -> int:
        try:
            return int(sum(self._client.nthreads().values()))
        except Exception as error:  # Dask's error depends on how far the client has shut down
            raise OSError(f"the Dask scheduler no longer answers ({error})") from None

    def _deserted(self, threads: int) -> bool:
        """Whether the timeout has passed since the last worker left. A first one may be queued
        for days, so the wait for it has no limit."""
        if threads:
            self._last_staffed, self._warned = time.monotonic(), False
            return False
        if not self._warned:
            how = "yet" if self._last_staffed is None else "left"
            log.warning("the scheduler has no workers %s; waiting for some", how)
            self._warned = True
        if self._timeout is None or self._last_staffed is None:
            return False
        return time.monotonic() - self._last_staffed > self._timeout

    def close(self) -> None:
        with suppress(Exception):  # workers and scheduler may be gone
            self._client.run(release, self._client.id, on_error="ignore")
        self._client.close()
