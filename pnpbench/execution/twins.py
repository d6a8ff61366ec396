"""Twins are cells of different entries that would run the very same chain, as when the settings
for PSNR and for CRPS agree at one α. One of them is computed for all."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from pnpbench.execution.jobs import Outcome
from pnpbench.io.hashing import digest
from pnpbench.task.cell import Cell


def grouped(cells: Iterable[Cell]) -> dict[str, list[Cell]]:
    """Each cell with its twins, under the id of the first."""
    groups = defaultdict(list)
    for cell in cells:
        settings = digest([part.identity() for part in (cell.method, cell.denoiser) if part])
        unmarked = cell.key._replace(method=cell.key.method._replace(params_hash=settings))
        groups[unmarked, repr(cell.dataset)].append(cell)
    return {group[0].id: group for group in groups.values()}


def relabelled(outcome: Outcome, computed: Cell, twin: Cell) -> Outcome:
    """Only labels that differ are replaced, since computing fills some others in."""
    own = {key: value for key, value in twin.labels.items() if value != computed.labels[key]}
    return replace(outcome, row=outcome.row | own)
