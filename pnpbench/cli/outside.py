"""The commands for methods that run outside Python."""

from pathlib import Path
from typing import Annotated, Any

import typer

import pnpbench
from pnpbench.cli import options


def export(
    task: options.Task,
    out: Annotated[Path, typer.Option(help="The folder for the problems.")],
    format: Annotated[str, typer.Option(help="npz, or mat for MATLAB.")] = "npz",
    only: options.Only = None,
    settings: options.Set = None,
    plugins: options.Plugins = None,
) -> None:
    """Write a task's problems to files, without their true images."""
    chosen: dict[str, Any] = {
        "only": options.selection(only),
        "overrides": options.overrides(settings),
    }
    listing = pnpbench.export(task, out, format=format, plugins=plugins or (), **chosen)
    print(f"{len(listing)} problems are listed in {out / 'problems.csv'}.")


def score(
    task: options.Task,
    folder: Annotated[Path, typer.Argument(help="Your estimates or samples, a file a problem.")],
    name: Annotated[str, typer.Option(help="Your method's name.")],
    out: Annotated[
        Path | None, typer.Option(help="Results folder; results/TASK by default.")
    ] = None,
    only: options.Only = None,
    settings: options.Set = None,
    plugins: options.Plugins = None,
) -> None:
    """Score estimates or samples that were computed elsewhere."""
    from pnpbench.cli import printing
    from pnpbench.commands.invocation import default_out

    chosen: dict[str, Any] = {
        "only": options.selection(only),
        "overrides": options.overrides(settings),
    }
    rows = pnpbench.score(task, folder, name, out, plugins=plugins or (), progress=True, **chosen)
    printing.print_ranking(rows)
    print(f"Leaderboard: {(out or default_out(task)) / 'index.html'}")
    if (rows["status"] == "failed").any():
        raise typer.Exit(options.FAILED)
