"""The rankings as CSV, Markdown and LaTeX. Names from plugins and files stay plain text."""

import re
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from pnpbench.io.atomic import refresh_text
from pnpbench.report.columns import columns_for, rank_text
from pnpbench.report.ranking import Board
from pnpbench.report.sentences import terms_note

_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "α": r"$\alpha$",
    "σ": r"$\sigma$",
    "·": r"$\cdot$",
    "–": "--",
    "†": r"$\dagger$",
}


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in " ".join(text.split()))


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&#!$~])", r"\\\1", " ".join(text.split()))


def spreadsheet_text(value: object) -> object:
    """A leading apostrophe stops a spreadsheet from running a name as a formula."""
    risky = isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value)
    return f"'{value}" if risky else value


def write_exports(boards: list[Board], out: Path) -> None:
    tables = [
        board.standings.assign(
            dataset=board.dataset, operator=board.operator, alpha=board.alpha, board=board.title
        )
        for board in boards
    ]
    table = pd.concat(tables).set_index(["dataset", "operator", "alpha", "rank"]).reset_index()
    words = table.columns.difference(table.select_dtypes("number").columns)
    table[words] = table[words].map(spreadsheet_text)
    refresh_text(out / "ranking.csv", table.to_csv(index=False, float_format="%.6g"))
    refresh_text(out / "ranking.md", "\n".join(map(_markdown, boards)))
    refresh_text(
        out / "ranking.tex", "% Needs \\usepackage{booktabs}\n" + "\n".join(map(_latex, boards))
    )


def _grid(
    board: Board, escape: Callable[[str], str], marks: tuple[str, str, str]
) -> list[list[str]]:
    """The heading, then a row an entry. `marks` wraps plain, best and second-best values."""
    standings = board.standings.to_dict("records")
    columns = [
        ["Rank", *(escape(rank_text(standing)) for standing in standings)],
        ["Method", *(escape(standing["label"]) for standing in standings)],
    ]
    for column in columns_for(board):
        values = zip(board.standings[column.key], column.places(board.standings), strict=True)
        shown = (marks[place].format(escape(column.text(value))) for value, place in values)
        columns.append([escape(column.heading), *shown])
    if board.standings["note"].any():
        columns.append(["Note", *(escape(s["note"].partition(":")[0]) for s in standings)])
    return [list(row) for row in zip(*columns, strict=True)]


def _markdown(board: Board) -> str:
    heading, *rows = _grid(board, markdown_text, ("{}", "**{}**", "*{}*"))
    rule = ["--:", ":--", *["--:"] * (len(heading) - 2)]
    lines = [f"| {' | '.join(row)} |" for row in (heading, rule, *rows)]
    notes = ["", markdown_text(note)] if (note := terms_note(board)) else []
    return "\n".join([f"## {markdown_text(board.title)}", "", *lines, *notes, ""])


def _latex(board: Board) -> str:
    grid = _grid(board, latex_text, ("{}", r"\textbf{{{}}}", r"\underline{{{}}}"))
    caption = ". ".join(filter(None, (board.title, terms_note(board))))
    heading, *rows = (" & ".join(row) + r" \\" for row in grid)
    return "\n".join(
        [
            r"\begin{table}\centering",
            rf"\caption{{{latex_text(caption)}}}",
            rf"\begin{{tabular}}{{rl{'r' * (len(grid[0]) - 2)}}}",
            *(r"\toprule", heading, r"\midrule", *rows, r"\bottomrule"),
            r"\end{tabular}",
            r"\end{table}",
            "",
        ]
    )
