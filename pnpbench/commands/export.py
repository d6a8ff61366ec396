"""`pnpbench export`."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import torch

from pnpbench.commands.invocation import listed
from pnpbench.errors import InputError, unknown
from pnpbench.execution.setting import CPU, make_problem
from pnpbench.io.atomic import write_text
from pnpbench.io.hashing import digest
from pnpbench.outside import files
from pnpbench.outside.problems import matrix_of, problems
from pnpbench.registry import Plugin

_LABELS = ("dataset", "image", "operator", "kernel", "seed")


@torch.no_grad()
def export(
    task: str | Path,
    out: str | Path,
    *,
    format: str = "npz",
    only: Mapping[str, Any] | None = None,
    overrides: Mapping[str, Any] | None = None,
    plugins: Iterable[Plugin] = (),
) -> pd.DataFrame:
    """Write each of a task's problems to a file, without its true image, and return their list."""
    if (suffix := format.strip(". ").lower()) not in files.FORMATS:
        raise InputError(f"--format: {unknown('format', format, files.FORMATS)}")
    folder, listing, matrices = Path(out), [], set()
    cells = problems(task, "outside", only, overrides, listed(plugins))
    ours = (folder / "problems.csv").exists()
    if not ours and (taken := [s for s in cells if (folder / f"{s}.{suffix}").exists()]):
        raise InputError(
            f"{folder} holds a {taken[0]}.{suffix} that is no export: give another --out"
        )
    write_text(folder / "problems.csv", "")
    for stem, cell in cells.items():
        problem, shape = make_problem(cell, CPU), cell.image.pixels.shape
        counts, described = problem.counts[0].numpy(), cell.operator.exported(shape)
        if not described or "matrix" in described:
            name = f"matrices/{digest([cell.key.problem.operator_hash, shape])}.{suffix}"
            if name not in matrices:
                matrix = described["matrix"]() if described else matrix_of(problem.operator)
                files.write_matrix(folder / name, matrix, counts.shape, shape)
                matrices.add(name)
            described = described | {"matrix": name}
        sides = shape if suffix == "npz" else (*shape[1:], shape[0])
        light = {"alpha": problem.alpha, "background": problem.background}
        values = {"name": stem, "counts": counts, "shape": sides, **light, **described}
        files.write_problem(folder / f"{stem}.{suffix}", values)
        listing.append({"name": stem, **{key: cell.labels[key] for key in _LABELS}, **light})
    write_text(folder / "problems.csv", (table := pd.DataFrame(listing)).to_csv(index=False))
    return table
