"""For each dataset, PSNR by method and problem."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pnpbench.report.columns import PSNR
from pnpbench.report.ranking import Board
from pnpbench.report.sentences import conclusion, seconds

MOST_BOARDS = 12
MOST_ROWS = 12


@dataclass(frozen=True)
class Overview:
    subject: str
    sentence: str
    boards: list[Board]
    rows: list[dict[str, Any]]


def overviews(boards: list[Board]) -> list[Overview]:
    """Exact-posterior boards are left out, since PSNR is not their question."""
    groups = defaultdict(list)
    for board in boards:
        if len(board.ranked) and board.standings["verdict"].isna().all():
            groups[board.dataset, board.rows["collection"].iloc[0]].append(board)
    made = [_overview(group[:MOST_BOARDS]) for group in groups.values()]
    return sorted(made, key=_prominence)


def _prominence(overview: Overview) -> tuple[bool, int]:
    return bool(overview.boards[0].side_task), -sum(len(board.rows) for board in overview.boards)


def _overview(boards: list[Board]) -> Overview:
    rows: dict[str, dict[str, Any]] = {}
    for column, board in enumerate(boards):
        places = PSNR.places(board.standings)
        for standing, place in zip(board.standings.to_dict("records"), places, strict=True):
            blank = {**standing, "values": [("–", 0)] * len(boards), "gaps": [], "costs": []}
            row = rows.setdefault(standing["label"], blank)
            row["values"][column] = (PSNR.text(standing["psnr"]), place)
            if pd.notna(standing["rank"]):
                row["gaps"].append(standing["gap"])
                row["costs"].append((standing["nfe"], standing["seconds"]))
    shown = [row for row in rows.values() if row["gaps"]]
    shown.sort(key=lambda row: (-len(row["gaps"]), -sum(row["gaps"])))
    for row in shown:
        nfe, time = pd.DataFrame(row["costs"]).mean()
        row["cost"] = (f"{nfe:,.0f}", seconds(time))
    return Overview(boards[0].subject, _sentence(boards, rows), boards, shown[:MOST_ROWS])


def _sentence(boards: list[Board], rows: dict[str, dict[str, Any]]) -> str:
    if len(boards) == 1:
        return conclusion(boards[0])
    label, wins = Counter(board.ranked["label"].iloc[0] for board in boards).most_common(1)[0]
    won = [board.ranked for board in boards if board.ranked["label"].iloc[0] == label]
    # A lead over the same method's other settings says nothing of the field.
    others = (ranked[ranked["method"] != ranked["method"].iloc[0]] for ranked in won)
    rivals = pd.DataFrame([ranked.iloc[0] for ranked in others if len(ranked)])
    sentence = f"{label} leads on {wins} of {len(boards)} problems"
    if len(rivals):
        sentence += f", by {abs(rivals['gap'].mean()):.2f} dB on average over the next method"
        if ties := int(rivals["tied"].sum()):
            sentence += f" ({ties} of those leads {'is a tie' if ties == 1 else 'are ties'})"
    nfe, time = rows[label]["cost"]
    return f"{sentence}, for {nfe} NFE and {time}\N{NO-BREAK SPACE}s an image."
