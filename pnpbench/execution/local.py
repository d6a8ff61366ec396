"""Cells on this machine: in this process, or in workers."""

import queue
from collections.abc import Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

import torch

from pnpbench.execution.compute import compute
from pnpbench.execution.jobs import CellProgress, Finished, Job, Outcome, failure, pickled
from pnpbench.execution.worker import Worker, WorkerLost
from pnpbench.task.cell import Cell


class InProcess:
    def __init__(self, device: torch.device) -> None:
        self._device = str(device)

    def map(self, jobs: Iterable[Job], progress: CellProgress) -> Finished:
        for job in jobs:
            yield job.cell, compute(replace(job, device=self._device), partial(progress, job.cell))

    def close(self) -> None:
        pass


class LocalWorkers:
    """A worker on each of `devices`, which names the CPU once for each of its workers."""

    def __init__(
        self,
        devices: Sequence[torch.device],
        threads: int,
        plugins: Sequence[Path],
        timeout: float | None,
    ) -> None:
        count = len(devices)
        self._devices = devices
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
            job = replace(job, device=str(self._devices[index]))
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
