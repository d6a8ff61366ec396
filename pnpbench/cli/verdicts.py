"""The commands that turn rows into verdicts. Each imports its work only when it runs."""

import json
from pathlib import Path
from typing import Annotated

import typer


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
