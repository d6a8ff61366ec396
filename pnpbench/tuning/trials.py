"""Scoring settings on validation images. A trial's chains are ordinary cells, and are stored."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from pnpbench.errors import InputError
from pnpbench.execution.jobs import Executor, Job
from pnpbench.model.method import Method
from pnpbench.model.operator import Operator
from pnpbench.store.folder import DONE, Store
from pnpbench.task.cell import Cell
from pnpbench.task.labels import Row
from pnpbench.task.loading import Choice, Task
from pnpbench.task.plan import plan
from pnpbench.task.selection import Selection
from pnpbench.task.tuned import with_defaults
from pnpbench.tuning.space import DENOISER, Values
from pnpbench.tuning.validation import Scene


class Bench:
    """Computes the cells that the store lacks."""

    def __init__(self, store: Store, executor: Executor, device: str) -> None:
        self.store, self._executor, self._device = store, executor, device
        self._rows = {cell: row for cell, row in store.rows().items() if row["status"] in DONE}

    def rows(self, cells: Sequence[Cell]) -> list[Row]:
        todo = [cell for cell in cells if cell.id not in self._rows]
        for asset in {asset for cell in todo for asset in cell.assets}:
            asset.fetch()
        jobs = (Job(cell, self._device, self.store.checkpoint(cell), False) for cell in todo)
        for cell, outcome in self._executor.map(jobs, lambda _cell, _share: None):
            self.store.add(cell, outcome)
            self._rows[cell.id] = outcome.row
        return [self._rows[cell.id] for cell in cells]


@dataclass(frozen=True)
class Problems:
    """One method's cells on some scenes, for one operator and α: a search's objective."""

    task: Task
    choice: Choice[Method]
    operator: Operator
    alpha: float
    scenes: Sequence[Scene]
    bench: Bench

    @property
    def size(self) -> int:
        return len(self.scenes) * len(set(self.task.header.seed))

    def allows(self, values: Values) -> bool:
        try:
            self._trial(values)
        except InputError:
            return False
        return True

    def scores(self, values: Values, count: int) -> list[float]:
        rows = self.bench.rows(self.cells(values)[:count])
        return [row["psnr"] if row["status"] == "ok" else -math.inf for row in rows]

    def cells(self, values: Values) -> list[Cell]:
        task = replace(
            self.task,
            header=self.task.header.model_copy(update={"alpha": [self.alpha]}),
            operators=[Choice(self.operator, Selection())],
            methods=[self._trial(values)],
            datasets=list({repr(dataset): dataset for dataset, _ in self.scenes}.values()),
        )
        order = {(repr(dataset), name): rank for rank, (dataset, name) in enumerate(self.scenes)}
        ranked = [
            (cell.key.problem.seed, order[scene], cell)
            for cell in plan(task, Selection())
            if (scene := (repr(cell.dataset), cell.image.name)) in order
        ]
        return [cell for *_, cell in sorted(ranked, key=lambda item: item[:2])]

    def _trial(self, values: Values) -> Choice[Method]:
        choice = self.choice
        if DENOISER in values and DENOISER not in type(choice.component).model_fields:
            values = dict(values)
            denoiser = self.task.reader.denoiser({"name": values.pop(DENOISER)})
            choice = replace(choice, denoiser=denoiser)
        return replace(choice, component=with_defaults(choice.component, values), when=Selection())
