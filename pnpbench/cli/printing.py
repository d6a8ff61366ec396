"""Tables for the terminal. Names and messages are printed as plain text, never as markup."""

from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table

from pnpbench.commands.console import duration
from pnpbench.report.columns import columns_for, rank_text
from pnpbench.report.ranking import conclusion, make_boards, precision_note

PIPE_WIDTH = 160


def _console() -> Console:
    width = None if Console().is_terminal else PIPE_WIDTH
    return Console(markup=False, highlight=False, emoji=False, width=width)


def _table(*headings: str, right: tuple[str, ...] = ()) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for heading in headings:
        table.add_column(heading, overflow="fold")
    for heading in right:
        table.add_column(heading, justify="right", overflow="fold")
    return table


def print_ranking(rows: pd.DataFrame) -> None:
    console, boards = _console(), make_boards(rows)
    for board in boards:
        shown = columns_for(board, brief=True)
        table = _table("#", "Method", right=tuple(column.heading for column in shown))
        for standing in board.ranked.to_dict("records"):
            values = (column.text(standing[column.key]) for column in shown)
            table.add_row(rank_text(standing), standing["label"], *values)
        console.print(f"\n{board.title}", style="bold")
        if table.rows:
            console.print(table)
        console.print(conclusion(board), soft_wrap=True)
        if mixed := precision_note(board):
            console.print(mixed, soft_wrap=True)
        for label, note in board.standings.loc[
            board.standings["note"] != "", ["label", "note"]
        ].values:
            console.print(f"Not ranked: {label}, {note}", style="yellow", soft_wrap=True)
    if any(board.ranked["tied"].any() for board in boards):
        console.print("\n= marks a statistical tie with the leader.")


def print_plan(cells: pd.DataFrame) -> None:
    console = _console()
    table = _table("Method", "Denoiser", "State", right=("Cells", "Time"))
    for key, group in cells.fillna({"denoiser": ""}).groupby(["method", "denoiser", "state"]):
        known = group["seconds"].notna().all()
        table.add_row(*key, str(len(group)), duration(group["seconds"].sum()) if known else "–")
    console.print(table)
    for message in cells["message"].dropna().unique():
        console.print(f"Skipped: {message}", style="yellow", soft_wrap=True)
    console.print(f"{len(cells)} cells, {(cells['state'] == 'to compute').sum()} to compute.")


def print_components(listed: list[dict[str, Any]]) -> None:
    console = _console()
    for kind in dict.fromkeys(item["kind"] for item in listed):
        table = _table(f"{kind.capitalize()}s", "")
        for item in (item for item in listed if item["kind"] == kind):
            parameters = ", ".join(
                f"{key} (required)" if about["required"] else f"{key}={about['default']}"
                for key, about in item["parameters"].items()
            )
            lines = [
                item["summary"],
                parameters,
                item["reason"] and f"Unavailable: {item['reason']}",
            ]
            style = None if item["available"] else "yellow"
            table.add_row(item["name"], "\n".join(filter(None, lines)), style=style)
        console.print(table, "")


def print_findings(findings: pd.DataFrame) -> None:
    console = _console()
    for (kind, name), rows in findings.groupby(["kind", "name"], sort=False):
        if passed := ", ".join(rows.loc[rows["status"] == "passed", "rule"]):
            console.print(f"{kind} {name}: passed {passed}", soft_wrap=True)
        for _, _, rule, status, message in rows[rows["status"] != "passed"].values:
            style = "red" if status == "failed" else "yellow"
            console.print(f"{kind} {name}: {status} {rule}: {message}", style=style, soft_wrap=True)
