"""A user's rows beside published ones."""

import pandas as pd

from pnpbench.report.grouping import board_keys, stand_ins
from pnpbench.report.standings import planned


def joined(mine: pd.DataFrame, published: pd.DataFrame) -> pd.DataFrame:
    """Where the user tried only part of a published board, it is cut to that part for everyone, and
    `excerpt` says so. A cell that failed was tried, so it stays."""
    if published.empty:
        return mine
    mine, published = mine.reset_index(drop=True), published.reset_index(drop=True)
    theirs = dict(list(published.groupby(board_keys(published))))
    parts = []
    for key, own in mine.groupby(board_keys(mine)):
        fitting = [name for name, board in theirs.items() if _holds(board, own)]
        if fitting and (key in fitting or key not in theirs):
            board = theirs.pop(key if key in fitting else fitting[0])
            own = _on_one_board(own, board)
        parts.append(own)
    return pd.concat([*parts, *theirs.values()], ignore_index=True)


def _holds(board: pd.DataFrame, own: pd.DataFrame) -> bool:
    def kind(rows: pd.DataFrame) -> tuple[str, ...]:
        first = rows.head(1)
        return *first[["dataset", "mixed_board"]].fillna("").iloc[0], stand_ins(first).iloc[0]

    return set(own["problem"]) <= set(board["problem"]) and kind(board) == kind(own)


def _on_one_board(own: pd.DataFrame, board: pd.DataFrame) -> pd.DataFrame:
    # A limit on the dataset gives the same problems under another collection.
    own = own.assign(**board.iloc[0][["collection", "dataset_variant"]])
    rows = pd.concat([own, board[board["problem"].isin(own["problem"])]])
    if (tried := own["problem"].nunique()) == planned(board):
        return rows
    return rows.assign(board_size=tried, excerpt=f"{tried} of {planned(board)} problems")
