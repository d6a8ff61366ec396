"""Comparing a plan with what is stored: what to compute, why, and what to keep."""

import json
import re
from collections import defaultdict
from dataclasses import dataclass, field

from pnpbench.store.folder import DONE
from pnpbench.task.cell import Cell
from pnpbench.task.keys import CellKey
from pnpbench.task.labels import Row

# Columns that describe a row's company, and may change while its numbers stand.
RELABELLED = (
    *("collection", "board_size", "group", "entry"),
    *("variant", "operator_variant", "dataset_variant", "mixed_board", "remark"),
)
# These hold only of a row whose key is the cell's own.
IMPLIED = ("revisions", "tuned", "method_seed")


@dataclass
class Agenda:
    todo: list[Cell] = field(default_factory=list)
    reasons: dict[str, str] = field(default_factory=dict)
    """Why each cell that has a stored row is computed again."""
    replaces: dict[str, list[str]] = field(default_factory=dict)
    kept: dict[str, Row] = field(default_factory=dict)
    """The stored row that stands for each cell that is not computed."""
    stale_kept: int = 0
    updates: dict[str, Row] = field(default_factory=dict)


def make_agenda(
    chosen: list[Cell], planned: list[Cell], stored: dict[str, Row], keep_stale: bool
) -> Agenda:
    """A stored row is stale if the task still has its slot, but no longer its key."""
    planned_ids = {cell.id for cell in planned}
    stale = defaultdict(list)
    for old in stored.values():
        if old["cell"] not in planned_ids:
            stale[_place(old)].append(old)
    agenda = Agenda()
    for cell in planned:
        if cell.id in stored:
            _relabel(agenda, cell, stored[cell.id], (*RELABELLED, *IMPLIED))
    for cell in chosen:
        row, rivals = stored.get(cell.id), stale[_place(cell.labels)]
        finished = [
            rival
            for rival in rivals
            if rival["status"] in DONE
            and (_same_denoiser(cell, rival) or (keep_stale and _both_defaults(cell, rival)))
        ]
        nearest = min(finished, key=lambda rival: _distance(cell, rival), default=None)
        if row and row["status"] in DONE:
            agenda.kept[cell.id] = row
        elif nearest and keep_stale:
            rivals.remove(nearest)
            agenda.kept[cell.id] = nearest
            agenda.stale_kept += 1
            if _changes(cell, nearest) == ["code"]:
                _relabel(agenda, cell, nearest, RELABELLED)
        else:
            agenda.todo.append(cell)
            if nearest and not cell.skip:
                agenda.reasons[cell.id] = f"the {' and '.join(_changes(cell, nearest))} changed"
            elif row and row["status"] == "failed":
                agenda.reasons[cell.id] = "it failed before"
    for cell in agenda.todo:
        # A cell that cannot run here must not push out a result from a machine where it could.
        rivals = [rival for rival in stale[_place(cell.labels)] if _same_denoiser(cell, rival)]
        agenda.replaces[cell.id] = [
            rival["cell"] for rival in rivals if not (cell.skip and rival["status"] in DONE)
        ]
    return agenda


def lacking_metrics(cell: Cell, row: Row) -> list[str]:
    """The metrics that a finished row was not scored with, or with other code."""
    had, wanted = json.loads(row["metrics"] or "{}"), json.loads(cell.labels["metrics"])
    return [name for name in wanted if had.get(name) != wanted[name] and row["status"] == "ok"]


def _place(row: Row) -> tuple[object, ...]:
    """The slot, but for its denoiser. A plugin with a built-in's name has slots of its own."""
    plugins = re.findall(r"\bplugin=[^,]*", row["variant"] or "")
    return CellKey.of_row(row).slot._replace(denoiser=None), *plugins


def _same_denoiser(cell: Cell, row: Row) -> bool:
    return bool(row["denoiser"] == cell.labels["denoiser"])


def _both_defaults(cell: Cell, row: Row) -> bool:
    return cell.denoiser_open and not re.search(r"--set \S*denoiser=", row["command"] or "")


def _changes(cell: Cell, row: Row) -> list[str]:
    return cell.key.changes(CellKey.of_row(row))


def _distance(cell: Cell, row: Row) -> tuple[bool, bool, int]:
    changes = _changes(cell, row)
    return not _same_denoiser(cell, row), "parameters" in changes, len(changes)


def _relabel(agenda: Agenda, cell: Cell, row: Row, columns: tuple[str, ...]) -> None:
    if changed := {key: cell.labels[key] for key in columns if row[key] != cell.labels[key]}:
        agenda.updates[row["cell"]] = changed
