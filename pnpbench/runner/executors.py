"""Where cells are computed: in this process, in local workers, or on a Dask cluster."""

import pickle
import queue
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Protocol

import torch

from pnpbench.errors import InputError
from pnpbench.runner.cell import Cell, Outcome
from pnpbench.runner.compute import Job, compute, failure
from pnpbench.runner.machine import resolve_device
from pnpbench.runner.worker import Worker, WorkerLost

CellProgress = Callable[[Cell, float], None]
Finished = Iterator[tuple[Cell, Outcome]]


class Executor(Protocol):
    def map(self, jobs: Iterable[Job], progress: CellProgress) -> Finished:
        """Each job's outcome, as it finishes."""

    def close(self) -> None: ...


class InProcess:
    def map(self, jobs: Iterable[Job], progress: CellProgress) -> Finished:
        for job in jobs:
            yield job.cell, compute(job, partial(progress, job.cell))

    def close(self) -> None:
        pass


class LocalWorkers:
    """The cores are shared out among the workers, and so are the GPUs."""

    def __init__(self, count: int, plugins: Sequence[Path], timeout: float | None) -> None:
        threads = max(1, torch.get_num_threads() // count)
        self._workers = [Worker(plugins, threads) for _ in range(count)]
        self._idle: queue.Queue[int] = queue.Queue()
        for index in range(count):
            self._idle.put(index)
        self._timeout = timeout
        self._pool = ThreadPoolExecutor(count)

    def map(self, jobs: Iterable[Job], progress: CellProgress) -> Finished:
        waiting = iter(jobs)
        running: set[Future[tuple[Cell, Outcome]]] = set()
        while True:
            # One job stays queued, so that no worker idles while a result is stored.
            for job in islice(waiting, len(self._workers) + 1 - len(running)):
                running.add(self._pool.submit(self._compute, job, progress))
            if not running:
                return
            done, running = wait(running, timeout=1, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in done)

    def _compute(self, job: Job, progress: CellProgress) -> tuple[Cell, Outcome]:
        index = self._idle.get()
        try:
            if job.device in ("auto", "cuda") and torch.cuda.device_count() > 1:
                job = replace(job, device=f"cuda:{index % torch.cuda.device_count()}")
            progress(job.cell, 0.0)
            report = partial(progress, job.cell)
            return job.cell, self._workers[index].compute(pickled(job), self._timeout, report)
        except WorkerLost as error:
            return job.cell, failure(job.cell, str(error))
        finally:
            self._idle.put(index)

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.close()


def pickled(job: Job) -> bytes:
    try:
        return pickle.dumps(job, pickle.HIGHEST_PROTOCOL)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise WorkerLost(
            f"it cannot be sent to a worker ({error}): define its classes at the top of a module"
        ) from None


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
        from pnpbench.runner.cluster import DaskWorkers

        executor = DaskWorkers(scheduler, plugins, timeout)
    else:
        resolve_device(device)
        executor = LocalWorkers(jobs, plugins, timeout) if jobs else InProcess()
    try:
        yield executor
    finally:
        executor.close()
