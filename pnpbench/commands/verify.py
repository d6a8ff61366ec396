"""`pnpbench verify`."""

import random
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain, zip_longest
from pathlib import Path
from typing import Any

import pandas as pd

from pnpbench.commands.console import CellBars, log
from pnpbench.commands.invocation import Invocation, open_task
from pnpbench.commands.sources import as_paths, sources
from pnpbench.errors import InputError
from pnpbench.execution.executors import open_executor
from pnpbench.execution.jobs import Executor, Job
from pnpbench.store.agreement import NUDGES, disagreement, incomparable
from pnpbench.store.folder import DONE, Store
from pnpbench.task.cell import Cell
from pnpbench.task.file import as_list
from pnpbench.task.keys import CellKey
from pnpbench.task.labels import Row
from pnpbench.task.plan import plan
from pnpbench.task.selection import Selection

COLUMNS = ["task", "cell", "method", "denoiser", "image", "alpha", "outcome", "message"]
_REPEATED = ("psnr", "heldout_gain", "std_1")


def verify(
    folder: str | Path,
    *,
    sample: int = 10,
    seed: int = 0,
    only: Mapping[str, Any] | None = None,
    task: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    plugins: Iterable[str | Path] = (),
    jobs: int | None = 1,
    device: str = "auto",
    progress: bool = False,
) -> pd.DataFrame:
    """Compute `sample` stored rows again, spread over the methods, and compare. Writes nothing.

    Each row's task, plugins and settings are those of its `command`, unless they are given here.
    Returns every finished row's `outcome`: `agrees` or `differs` if it was computed, `current` if
    only its key was checked, `stale` if its task no longer has that key, or else `unchecked`.
    """
    if sample < 0:
        raise InputError("--sample cannot be negative")
    selection, given = Selection.parse(only or {}, "--only"), [Path(p) for p in as_list(plugins)]
    stored = [
        (source, row)
        for source in sources(*as_paths(folder))
        for row in Store(source).rows().values()
        if row["status"] in DONE
    ]
    selection = selection.resolved([row for _, row in stored], "--only")
    found: list[Row] = []
    groups: dict[Invocation, list[Row]] = defaultdict(list)
    for source, row in stored:
        if selection.allows(row) and (row["command"] or "").startswith("pnpbench score"):
            found.append(row | {"outcome": "unchecked", "message": "they were imported"})
        elif selection.allows(row):
            called = Invocation.of_row(row).located([Path(), source, *source.resolve().parents])
            groups[called.replaced(task, given)].append(row)
    if not (groups or found):
        raise InputError(f"{folder} holds no finished row to verify")
    candidates: list[tuple[Row, Cell, Invocation]] = []
    for called, rows in groups.items():
        for row, cell in _with_cells(called, rows, overrides or {}, selection):
            found.append(row)
            candidates += [(row, cell, called)] if cell else []
    chosen = _spread(candidates, random.Random(seed))[:sample]
    with CellBars([cell for _, cell, _ in chosen], progress) as bars:
        for files in dict.fromkeys(called.plugins for *_, called in chosen):
            own = {cell.id: (row, cell) for row, cell, called in chosen if called.plugins == files}
            paths = [path.resolve() for path in files]
            with open_executor(jobs, None, device, paths, None, len(own)) as executor:
                work = (Job(cell, device) for _, cell in own.values())
                doubted = []
                for cell, again in executor.map(work, bars.advance):
                    row = own[cell.id][0]
                    row |= _compared(row, again.row)
                    scored = row["status"] == again.row["status"] == "ok"
                    doubt = scored and row["outcome"] == "differs"
                    bars.finish(cell, "in doubt" if doubt else row["outcome"])
                    if doubt:
                        doubted.append((row, again.row, Job(cell, device)))
                for row, then, job in doubted:
                    row |= _within_rounding(row, then, job, executor)
    return pd.DataFrame(found, columns=COLUMNS)


def _with_cells(
    called: Invocation, rows: list[Row], overrides: Mapping[str, Any], only: Selection
) -> Iterator[tuple[Row, Cell | None]]:
    """Each row with its outcome so far, and the cell that would compute it here."""
    try:
        settings = called.overrides() | dict(overrides)
        task, _ = open_task(
            called.task, settings, called.methods, called.plugins, only, called.tuned
        )
        cells = plan(task, only)
    except InputError as error:
        why = f"{error}. Give its files with --task, --plugin or --set"
        yield from ((row | {"outcome": "unchecked", "message": why}, None) for row in rows)
        return
    planned = {cell.id: cell for cell in cells}
    skips = {cell.key.slot: cell.skip for cell in cells}
    for row in rows:
        cell = planned.get(row["cell"])
        if skip := cell.skip if cell else skips.get(CellKey.of_row(row).slot):
            yield row | {"outcome": "unchecked", "message": skip}, None
        elif cell:
            yield row | {"outcome": "current", "message": None}, cell
        else:
            why = "its image, operator, settings, weights or revision is no longer the task's"
            yield row | {"outcome": "stale", "message": why}, None


def _spread(candidates: list[Any], rng: random.Random) -> list[Any]:
    """In an order that takes a row of every method before a second of any."""
    by_method = defaultdict(list)
    for candidate in rng.sample(candidates, len(candidates)):
        by_method[candidate[0]["method"]].append(candidate)
    turns = zip_longest(*rng.sample(list(by_method.values()), len(by_method)))
    return [candidate for candidate in chain(*turns) if candidate]


def _compared(stored: Row, again: Row) -> Row:
    if why := incomparable(stored, again):
        return {"outcome": "unchecked", "message": why}
    how = disagreement(stored, again)
    return {"outcome": "differs" if how else "agrees", "message": how}


def _within_rounding(stored: Row, again: Row, job: Job, executor: Executor) -> Row:
    """A chain can magnify rounding, so that no other processor repeats it. One that does not
    repeat itself here has no such excuse."""

    def rows(*nudges: float) -> list[Row]:
        jobs = (replace(job, nudge=nudge) for nudge in nudges)
        return [outcome.row for _, outcome in executor.map(jobs, lambda _cell, _share: None)]

    log.info("Running %s with other rounding.", job.cell)
    if disagreement(stored, again, rows(*NUDGES)):
        return {}
    if any(again.get(name) != row.get(name) for row in rows(0) for name in _REPEATED):
        return {}
    return {"outcome": "agrees", "message": f"rounding alone moves it as far: {stored['message']}"}
