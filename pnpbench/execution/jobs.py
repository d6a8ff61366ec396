"""What goes to an executor, and what comes back."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

import numpy as np

from pnpbench.execution.worker import WorkerLost
from pnpbench.task.cell import Cell
from pnpbench.task.labels import Row


@dataclass(frozen=True)
class Job:
    cell: Cell
    device: str = "cpu"
    checkpoint: Path | None = None
    diagnose: bool = True
    """Off, only the final scores are taken, which is all that a search needs."""
    nudge: float = 0.0
    """The share by which the α that the method is told is off, to see what rounding can do."""


@dataclass
class Outcome:
    row: Row
    curve: list[Row] = field(default_factory=list)
    acf: list[Row] = field(default_factory=list)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    counts: np.ndarray | None = None


CellProgress = Callable[[Cell, float], None]
Finished = Iterator[tuple[Cell, Outcome]]


class Executor(Protocol):
    def map(self, jobs: Iterable[Job], progress: CellProgress) -> Finished:
        """Each job's outcome, as it finishes."""

    def close(self) -> None: ...


def failure(cell: Cell, message: str) -> Outcome:
    return Outcome(cell.labels | {"status": "failed", "message": message})


def pickled(job: Job) -> bytes:
    try:
        return pickle.dumps(job, pickle.HIGHEST_PROTOCOL)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise WorkerLost(
            f"it cannot be sent to a worker ({error}): define its classes at the top of a module"
        ) from None
