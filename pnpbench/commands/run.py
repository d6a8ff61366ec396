"""`pnpbench run`."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import torch

from pnpbench.commands.console import CellBars, duration, log
from pnpbench.commands.invocation import (
    default_out,
    open_task,
    run_command,
    with_commands,
    workers_for,
)
from pnpbench.execution import machine, twins
from pnpbench.execution.compute import compute
from pnpbench.execution.estimate import Estimator
from pnpbench.execution.executors import open_executor
from pnpbench.execution.jobs import Executor, Job
from pnpbench.io import limits
from pnpbench.registry import Plugin
from pnpbench.scoring.estimates import Scorer
from pnpbench.store.arrays import load_arrays
from pnpbench.store.folder import Store
from pnpbench.store.schema import check_metric_names
from pnpbench.store.staleness import Agenda, lacking_metrics, make_agenda
from pnpbench.task.cell import Cell
from pnpbench.task.labels import Row
from pnpbench.task.plan import plan, select
from pnpbench.task.selection import Selection


def run(
    task: str | Path,
    out: str | Path | None = None,
    *,
    jobs: int | None = 1,
    device: str = "auto",
    scheduler: str | None = None,
    only: Mapping[str, Any] | None = None,
    overrides: Mapping[str, Any] | None = None,
    methods: Iterable[str | type] = (),
    plugins: Iterable[Plugin] = (),
    timeout: float | None = None,
    tuned: str | Path | None = None,
    keep_stale: bool = False,
    dry_run: bool = False,
    page: bool = True,
    progress: bool = False,
) -> pd.DataFrame:
    """Compute the cells of a task that `out` lacks, and return the rows of all its cells.

    The arguments are the flags of `pnpbench run`; `overrides` is `--set`. `jobs=0` computes in
    this process, and `jobs=None` suits the workers to the machine. A method or plugin may be a
    class, which is computed in this process too. A dry run writes nothing, and returns each
    cell's labels, `state` and estimated `seconds`.
    """
    if tuned:
        limits.check_file(Path(tuned))
    selection = Selection.parse(only or {}, "--only")
    loaded, methods = open_task(task, overrides, methods, plugins, selection, tuned)
    registry = loaded.registry
    check_metric_names(metric.name for metric in loaded.metrics)
    planned = plan(loaded, selection, advise=True)
    chosen = select(planned, selection)
    for metric in loaded.metrics:
        if reason := metric.unavailable():
            log.warning("%s is left null: %s", metric.name, reason)

    store = Store(Path(out or default_out(task)))
    agenda = make_agenda(chosen, planned, store.rows(), keep_stale)
    _announce(agenda)
    if dry_run:
        return _dry_run(chosen, agenda, device)

    command = run_command(task, overrides or {}, methods, registry.files, tuned)
    agenda.todo = with_commands(agenda.todo, planned, command)
    jobs, cells = workers_for(loaded, jobs, scheduler), sum(not c.skip for c in agenda.todo)
    with open_executor(jobs, scheduler, device, registry.files, timeout, cells) as executor:
        _rescore(chosen, agenda, store)
        store.merge(agenda.updates)
        with CellBars(agenda.todo, progress) as bars:
            _execute(agenda, store, executor, device, bars)

    rows = store.read()["results"].to_pandas().set_index("cell", drop=False)
    wanted = pd.Index([agenda.kept.get(cell.id, cell.labels)["cell"] for cell in chosen])
    if page:
        from pnpbench.commands.report import write_report  # it imports matplotlib, which is slow

        write_report([store.folder])
    rows = rows.loc[wanted[wanted.isin(rows.index)]].reset_index(drop=True)
    notes = Counter("\n".join(rows.loc[rows["status"] == "ok", "message"].dropna()).splitlines())
    for note, count in notes.items():
        log.warning("In %d of %d rows, %s", count, len(rows), note)
    return rows


def _execute(
    agenda: Agenda,
    store: Store,
    executor: Executor,
    device: str,
    bars: CellBars,
) -> None:
    """Compute the agenda's cells, and store each as it finishes."""
    runnable = [cell for cell in agenda.todo if not cell.skip]
    for asset in {asset for cell in runnable for asset in cell.assets}:
        asset.fetch()
    try:
        for cell in agenda.todo:
            if cell.skip:
                store.add(cell, compute(Job(cell)), agenda.replaces.get(cell.id, ()))
                bars.finish(cell, "skipped")
        groups = twins.grouped(runnable)
        jobs = (Job(first, device, store.checkpoint(first)) for first, *_ in groups.values())
        for computed, outcome in executor.map(jobs, bars.advance):
            for cell in groups[computed.id]:
                own = twins.relabelled(outcome, computed, cell)
                store.add(cell, own, agenda.replaces.get(cell.id, ()))
                bars.finish(cell, outcome.row["status"])
    except BaseException:
        with suppress(OSError):  # on a full disk the cells wait under pending/
            store.merge()
        raise
    store.merge()


def _announce(agenda: Agenda) -> None:
    log.info("%d cells to compute, %d already stored.", len(agenda.todo), len(agenda.kept))
    again = Counter(
        (cell.method.name, agenda.reasons[cell.id])
        for cell in agenda.todo
        if cell.id in agenda.reasons
    )
    for (method, reason), count in again.items():
        log.info("Computing %d of %s again: %s.", count, method, reason)
    if agenda.stale_kept:
        log.warning("Keeping %d stale rows.", agenda.stale_kept)


def _rescore(chosen: list[Cell], agenda: Agenda, store: Store) -> None:
    """A metric that is new since a cell ran is filled in from its stored estimate."""
    for cell in chosen:
        row = agenda.kept.get(cell.id)
        if not row or row["image_hash"] != cell.labels["image_hash"]:
            continue
        lacking = lacking_metrics(cell, row)
        if lacking and (arrays := load_arrays(store.folder, row["arrays"])):
            metrics = [metric for metric in cell.metrics if metric.name in lacking]
            truth, mean = torch.tensor(cell.image.pixels)[None], torch.tensor(arrays["mean"])
            hashes = json.loads(row["metrics"] or "{}") | json.loads(cell.labels["metrics"])
            score = Scorer(metrics, truth)
            update: Row = score(mean) | score.noted(row | {"metrics": json.dumps(hashes)})
            agenda.updates.setdefault(row["cell"], {}).update(update)


def _dry_run(chosen: list[Cell], agenda: Agenda, device: str) -> pd.DataFrame:
    estimator = Estimator(machine.open_device(device))
    rows, computed = [], twins.grouped(agenda.todo)
    for cell in chosen:
        state = "stored" if cell.id in agenda.kept else "skipped" if cell.skip else "to compute"
        seconds = None
        if state == "to compute":
            seconds = estimator.seconds(cell) if cell.id in computed else 0.0
        rows.append(cell.labels | {"state": state, "message": cell.skip, "seconds": seconds})
    frame = pd.DataFrame(rows).astype({"seconds": float})
    todo = frame[frame["state"] == "to compute"]
    untimed = int(todo["seconds"].isna().sum())
    ending = f", besides {untimed} cells that could not be timed" if untimed else ""
    log.info("About %s in one process on this machine%s.", duration(todo["seconds"].sum()), ending)
    return frame
