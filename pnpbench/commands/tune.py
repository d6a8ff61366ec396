"""`pnpbench tune`."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from pnpbench.commands.console import CellBars, log
from pnpbench.commands.run import default_out, execute
from pnpbench.errors import InputError
from pnpbench.model.dataset import Dataset
from pnpbench.model.method import Method
from pnpbench.model.operator import Operator
from pnpbench.registry import load_registry
from pnpbench.runner.cell import Cell, shown_parameters
from pnpbench.runner.executors import Executor, open_executor
from pnpbench.runner.plan import denoiser_for, kernel_label, plan
from pnpbench.runner.search import compass_search
from pnpbench.runner.selection import Selection
from pnpbench.runner.staleness import Agenda
from pnpbench.runner.store import DONE, Store
from pnpbench.runner.task import Choice, Task, load_task
from pnpbench.runner.tuned import Tuned, record_tuned, tuned_path, with_defaults

_ONLY_KEYS = ("operator", "kernel", "alpha", "method", "denoiser")


def tune(
    task: str | Path,
    out: str | Path | None = None,
    *,
    trials: int | None = None,
    jobs: int = 1,
    device: str = "auto",
    scheduler: str | None = None,
    only: Mapping[str, Any] | None = None,
    overrides: Mapping[str, Any] | None = None,
    methods: Iterable[str] = (),
    plugins: Iterable[str | Path] = (),
    timeout: float | None = None,
) -> pd.DataFrame:
    """Search each method's settings for the best validation PSNR, and return the choices.

    They are written beside the task file, to NAME.tuned.toml, which `run` then reads. Trials
    are stored under `out`, so an interrupted search carries on.
    """
    if trials is not None and trials < 1:
        raise InputError("--trials must be at least 1")
    registry = load_registry(plugins)
    loaded = load_task(task, registry, overrides, list(methods))
    selection = Selection.parse(only or {}, "--only", _ONLY_KEYS)
    psnr = [metric for metric in loaded.metrics if metric.name == "psnr"]
    loaded = replace(loaded, datasets=_validation_sets(loaded), metrics=psnr)
    store = Store(Path(out or f"{default_out(task)}-tuning"))
    found = []
    with open_executor(jobs, scheduler, device, registry.files, timeout) as executor:
        searcher = _Searcher(loaded, store, executor, device, trials or loaded.header.trials)
        for method, operator in product(loaded.methods, loaded.operators):
            start: dict[str, Any] = {}
            for alpha in sorted(loaded.header.alpha):
                if outcome := searcher.search(method, operator, alpha, start, selection):
                    record_tuned(tuned_path(loaded.path), outcome)
                    found.append(outcome.model_dump())
                    start = outcome.chosen  # the next α's best is near this one's
    if not found:
        raise InputError("nothing was tuned: no chosen method has a free parameter and can run")
    log.info("Wrote %s.", tuned_path(loaded.path))
    return pd.DataFrame(found)


def _validation_sets(task: Task) -> list[Dataset]:
    datasets = task.read_datasets(task.header.validation)
    for dataset in () if datasets else task.datasets:
        if dataset.role() == "val":
            datasets.append(dataset)
        elif table := dataset.validation():
            datasets += task.read_datasets([{k: v for k, v in table.items() if v is not None}])
        else:
            raise InputError(
                f"{task.path}: {dataset.name} has no validation set: add a [[validation]] table "
                "of other images, written like a [[datasets]] one"
            )
    for dataset in datasets:
        if dataset.role() == "test":
            raise InputError(f"{task.path}: {dataset.name} is a test set, and is never tuned on")
    return list({repr(dataset): dataset for dataset in datasets}.values())


@dataclass(frozen=True)
class _Searcher:
    task: Task
    store: Store
    executor: Executor
    device: str
    trials: int

    def search(
        self,
        choice: Choice[Method],
        operator: Choice[Operator],
        alpha: float,
        start: dict[str, Any],
        only: Selection,
    ) -> Tuned | None:
        method = choice.component
        denoiser = denoiser_for(self.task, choice, self.task.datasets[0], operator.component)
        place = {
            "method": method.name,
            "denoiser": denoiser.name if denoiser else None,
            "operator": operator.component.name,
            "kernel": kernel_label(operator.component),
            "alpha": alpha,
        }
        fixed = method.model_fields_set
        if fixed & set(method.alternatives):
            fixed = fixed | set(method.alternatives)
        space = {key: moves for key, moves in method.search.items() if key not in fixed}
        if not space or not all(rule.allows(place) for rule in (only, choice.when, operator.when)):
            return None
        title = ", ".join(str(value) for value in place.values() if value)

        def cells_for(values: dict[str, Any]) -> list[Cell]:
            trial = replace(choice, component=with_defaults(method, values), when=Selection())
            task = replace(
                self.task,
                header=self.task.header.model_copy(update={"alpha": [alpha]}),
                operators=[replace(operator, when=Selection())],
                methods=[trial],
            )
            return plan(task, Selection())

        def score(values: dict[str, Any]) -> float | None:
            try:
                with_defaults(method, values)
            except InputError:
                return None
            psnr = self._mean_psnr(cells_for(values))
            log.info("%s: %s gives %.3f dB", title, values, psnr)
            return psnr

        start = {key: start.get(key, getattr(method, key)) for key in space}
        if skip := next((cell.skip for cell in cells_for(start) if cell.skip), None):
            log.warning("%s is not tuned: %s", title, skip)
            return None
        chosen, psnr, spent = compass_search(start, space, self.trials, score)
        if psnr == -math.inf:
            log.warning("%s is not tuned: every trial failed or diverged", title)
            return None
        given = shown_parameters(method, only_given=True)
        validation = "; ".join(
            " ".join(
                [dataset.name, *(f"{k}={v}" for k, v in shown_parameters(dataset, True).items())]
            )
            for dataset in self.task.datasets
        )
        details = {"psnr": round(psnr, 3), "trials": spent, "validation": validation}
        return Tuned.model_validate(place | details | {"given": given, "chosen": chosen})

    def _mean_psnr(self, cells: list[Cell]) -> float:
        rows = self.store.rows()
        todo = [cell for cell in cells if rows.get(cell.id, {}).get("status") not in DONE]
        if todo:
            bars = CellBars(todo, show=False)
            execute(Agenda(todo), self.store, self.executor, self.device, bars, diagnose=False)
            rows = self.store.rows()
        mine = [rows[cell.id] for cell in cells]
        if failed := next((row for row in mine if row["status"] != "ok"), None):
            log.info("%s: %s", failed["status"], failed["message"])
            return -math.inf
        return float(sum(row["psnr"] for row in mine) / len(mine))
