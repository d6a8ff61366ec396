"""The commands that turn rows into verdicts. Each imports its work only when it runs."""

import json
from pathlib import Path
from typing import Annotated

import typer

import pnpbench
from pnpbench.cli import options


def report(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Results folders.")],
    out: Annotated[
        Path | None, typer.Option(help="Where to write; needed to merge several.")
    ] = None,
    public: Annotated[
        bool, typer.Option("--public", help="Write the page alone, with only shareable pictures.")
    ] = False,
    paper: Annotated[
        bool, typer.Option("--paper", help="Also write LaTeX tables and PDF figures, in paper/.")
    ] = False,
    methods: Annotated[
        list[str] | None,
        typer.Option("--method", metavar="NAME", help="A method or label for the paper."),
    ] = None,
    columns: Annotated[
        list[str] | None,
        typer.Option("--column", metavar="NAME", help="A column of ranking.csv, for the paper."),
    ] = None,
    boards: Annotated[
        list[str] | None,
        typer.Option("--board", metavar="NAME", help="A board's link, or a task, for the paper."),
    ] = None,
) -> None:
    """Merge results and write the leaderboard, and tables and figures for a paper."""
    from pnpbench.commands.report import write_report

    page = write_report(
        folders,
        out,
        public=public,
        paper=paper,
        methods=methods or (),
        columns=[name.strip() for names in columns or () for name in names.split(",")],
        boards=boards or (),
    )
    print(f"Leaderboard: {page}")
    if paper or methods or columns or boards:
        print(f"Tables and figures: {page.parent / 'paper'}")


def compare(
    a: Annotated[str, typer.Argument(metavar="A", help="A method, or an entry's label.")],
    b: Annotated[str, typer.Argument(metavar="B", help="The one to compare it with.")],
    folders: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FOLDER]...",
            help="Results folders or published tasks; the published standard by default.",
        ),
    ] = None,
    metric: Annotated[str, typer.Option(help="psnr, crps, ssim, lpips, ...")] = "psnr",
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Say which of two methods is better, on their common problems."""
    from pnpbench.commands.compare import compare
    from pnpbench.report.verdicts import pair_sentences

    result = compare(a, b, folders or (), metric=metric)
    print(json.dumps(result, indent=2) if as_json else "\n".join(pair_sentences(result)))


def submit(
    plugin: Annotated[Path, typer.Argument(metavar="FILE.py", help="The plugin.")],
    out: Annotated[
        Path | None, typer.Option(help="Where all is written; submissions/FILE by default.")
    ] = None,
    method: Annotated[str | None, typer.Option(help="The method, if the file has several.")] = None,
    denoiser: Annotated[str | None, typer.Option(help="Its denoiser, in place of base.")] = None,
    quick: Annotated[bool, typer.Option("--quick", help="No tuning, and 20 images.")] = False,
    jobs: options.Jobs = None,
    device: options.Device = "auto",
) -> None:
    """Check, tune and run your method, and say whom it beats."""
    out = out or Path("submissions", plugin.stem)
    verdict = pnpbench.submit(
        plugin,
        out,
        method=method,
        denoiser=denoiser,
        quick=quick,
        jobs=jobs,
        device=device,
        progress=True,
    )
    print(*verdict.sentences, f"Leaderboard: {out / 'index.html'}", sep="\n\n")
    if (verdict.rows["status"] == "failed").any():
        raise typer.Exit(options.FAILED)


def verify(
    folder: Annotated[Path, typer.Argument(help="A results folder, or a folder of them.")],
    sample: Annotated[int, typer.Option(help="The rows to compute again.")] = 10,
    seed: Annotated[int, typer.Option(help="Picks those rows.")] = 0,
    only: options.Only = None,
    task: Annotated[str | None, typer.Option(help="The task, if it is not beside them.")] = None,
    settings: options.Set = None,
    plugins: options.Plugins = None,
    jobs: options.Jobs = None,
    device: options.Device = "auto",
) -> None:
    """Compute a sample of stored rows again, and compare."""
    from pnpbench.cli import printing

    found = pnpbench.verify(
        folder,
        sample=sample,
        seed=seed,
        only=options.selection(only),
        task=task,
        overrides=options.overrides(settings),
        plugins=plugins or (),
        jobs=jobs,
        device=device,
        progress=True,
    )
    printing.print_verification(found)
    outcomes = set(found["outcome"])
    if outcomes & {"differs", "stale"} or ("agrees" if sample else "current") not in outcomes:
        raise typer.Exit(options.FAILED)
