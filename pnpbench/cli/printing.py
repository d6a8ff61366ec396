"""Rankings, plans and findings, for the terminal."""

import pandas as pd

from pnpbench.cli.terminal import new_console, new_table
from pnpbench.commands.console import duration
from pnpbench.report.columns import columns_for, rank_text
from pnpbench.report.ranking import make_boards
from pnpbench.report.sentences import conclusion, format_note, precision_note, terms_note
from pnpbench.report.standings import COULD_BE_BEST


def print_ranking(rows: pd.DataFrame) -> None:
    console, boards = new_console(), make_boards(rows)
    for board in boards:
        shown = columns_for(board, brief=True)
        table = new_table("#", "Method", right=tuple(column.heading for column in shown))
        for standing in board.ranked.to_dict("records"):
            values = (column.text(standing[column.key]) for column in shown)
            table.add_row(rank_text(standing), standing["label"], *values)
        console.print(f"\n{board.title}", style="bold")
        if table.rows:
            console.print(table)
        console.print(conclusion(board), soft_wrap=True)
        for label, remark in board.standings[["label", "remark"]].values:
            if remark:
                console.print(f"{label}: {remark}.", soft_wrap=True)
        for note in filter(None, (terms_note(board), precision_note(board), format_note(board))):
            console.print(note, soft_wrap=True)
        for label, note in board.standings.loc[
            board.standings["note"] != "", ["label", "note"]
        ].values:
            console.print(f"Not ranked: {label}, {note}", style="yellow", soft_wrap=True)
    if any(board.ranked[["tied", "crps_tied"]].eq(True).any(axis=None) for board in boards):
        console.print(
            f"\n{COULD_BE_BEST} marks an entry that was tested and could still be the best."
        )


def print_plan(cells: pd.DataFrame) -> None:
    console = new_console()
    table = new_table("Method", "Denoiser", "State", right=("Cells", "Time"))
    for key, group in cells.fillna({"denoiser": ""}).groupby(["method", "denoiser", "state"]):
        known = group["seconds"].notna().all()
        table.add_row(*key, str(len(group)), duration(group["seconds"].sum()) if known else "–")
    console.print(table)
    for message in cells["message"].dropna().unique():
        console.print(f"Skipped: {message}", style="yellow", soft_wrap=True)
    console.print(f"{len(cells)} cells, {(cells['state'] == 'to compute').sum()} to compute.")


def print_findings(findings: pd.DataFrame) -> None:
    console = new_console()
    for (kind, name), rows in findings.groupby(["kind", "name"], sort=False):
        if passed := ", ".join(rows.loc[rows["status"] == "passed", "rule"]):
            console.print(f"{kind} {name}: passed {passed}", soft_wrap=True)
        for _, _, rule, status, message in rows[rows["status"] != "passed"].values:
            style = "red" if status == "failed" else "yellow"
            console.print(f"{kind} {name}: {status} {rule}: {message}", style=style, soft_wrap=True)


def print_verification(found: pd.DataFrame) -> None:
    console = new_console()
    for row in found[found["outcome"].isin(["agrees", "differs"])].itertuples():
        how = f": {row.message}" if isinstance(row.message, str) else ""
        line = f"{row.task}: {row.method} on {row.image} (cell {row.cell}) {row.outcome}{how}"
        console.print(line, style="red" if row.outcome == "differs" else None, soft_wrap=True)
    others = found[found["outcome"].isin(["stale", "unchecked"])]
    for (task, outcome, why), rows in others.groupby(["task", "outcome", "message"]):
        line = (
            f"{task}: {len(rows)} rows of {', '.join(rows['method'].unique())} are {outcome}: {why}"
        )
        console.print(line, style="yellow", soft_wrap=True)
    count = found["outcome"].value_counts().get
    console.print(
        f"{count('agrees', 0)} rows agree and {count('differs', 0)} differ. Of the others, "
        f"{count('current', 0)} are current, {count('stale', 0)} stale and "
        f"{count('unchecked', 0)} unchecked."
    )
