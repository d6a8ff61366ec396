"""The overall standing: methods against tracks, each of which is a shipped task."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pnpbench.report import naming
from pnpbench.report.columns import COST, MIXING, Column
from pnpbench.report.grouping import stand_ins
from pnpbench.report.own import built_in
from pnpbench.report.ranking import Board
from pnpbench.report.standings import planned, units_of
from pnpbench.report.terms import MARK, usual_terms

TRACKS = {"Photographs": ("standard", "cbsd10"), "CT": ("lidc",), "Real frames": ("fmd",)}
"""A track's second task stands in as long as its first lacks methods."""
COLUMNS = (
    Column("psnr_gap", "PSNR gap", "{:+.2f}".format),
    Column("crps_excess", "CRPS gap", "{:+.0%}".format),
    MIXING[0],
    *COST[:2],
)
_FIGURES = {"psnr": ("psnr", "nfe", "gflop", "seconds"), "crps": ("crps", "coverage_90")}
_CSV = [
    *("place", "crps_place", "method", "track", "entry", "crps_entry", "psnr", "psnr_gap", "crps"),
    *("crps_gap", "crps_excess", "coverage_90", "nfe", "gflop", "seconds", "remark", "note"),
]
_RULES = (
    "A gap is to the best in its column: in dB for PSNR, and as a share of the lowest CRPS. Places "
    "go by the mean gap over the three tracks, and are not tested. A method that skipped a track, "
    "or did not finish it, has no place. Cover should be 90%, and costs are for an image.",
    "A method is shown by one entry, chosen without its scores: the plainest that has the track's "
    "usual prior and budget. CRPS and cover are from its twin that was tuned for CRPS, if it has "
    f"one. {MARK} marks an entry with another prior or budget, where the method has no usual one.",
)


@dataclass(frozen=True)
class Overall:
    table: pd.DataFrame
    """A row for each method and track that has results, best method first."""
    tracks: list[str]
    notes: list[str]

    def methods(self) -> list[list[dict[str, Any]]]:
        return [own.to_dict("records") for _, own in self.table.groupby("method", sort=False)]

    def headline(self) -> str:
        """Who is best, by picture and by samples, and who came near without a place. Empty if no
        method has one."""
        table = self.table
        placed = table.dropna(subset="place").drop_duplicates("method")
        if placed.empty:
            return ""
        parts = [f"{naming.listed(placed['method'][placed['place'] == 1])} is first by PSNR"]
        if len(calibrated := placed["method"][placed["crps_place"] == 1]):
            parts.append(f"{naming.listed(calibrated)} by CRPS")
        sentence = (
            f"{', and '.join(parts)}, of the {naming.counted(len(placed), 'method')} that ran "
            "every track. These places are not tested."
        )
        others = table[table["place"].isna()].dropna(subset="psnr_gap")
        nearest = others.loc[others.groupby("track", sort=False)["psnr_gap"].idxmax()]
        told = [
            f"{method} ({track}, {f'{-gap:.2f} dB behind' if gap else 'the best'})"
            for method, track, gap in nearest[["method", "track", "psnr_gap"]].values
        ]
        return sentence + (f" The best of the rest: {naming.listed(told)}." if told else "")

    @staticmethod
    def aside(row: dict[str, Any]) -> str:
        twin = f"CRPS of {row['crps_entry']}" * (row["crps_entry"] != row["entry"])
        return "; ".join(filter(None, (row["remark"], twin, row["note"])))


def overall(boards: list[Board]) -> Overall | None:
    """None if no board belongs to a track."""
    chosen = {track: _track_boards(boards, *tasks) for track, tasks in TRACKS.items()}
    figures = {track: _track(found) for track, found in chosen.items() if found}
    if not figures:
        return None
    methods = sorted({method for track in figures.values() for method in track})
    table = pd.DataFrame(
        {"method": method, "track": name, **track.get(method, {"note": "not run"})}
        for method in methods
        for name, track in figures.items()
    ).reindex(columns=_CSV)
    words = ["entry", "crps_entry", "remark", "note"]
    table[words] = table[words].astype(object).fillna("")
    best = table.groupby("track")
    table["psnr_gap"] = table["psnr"] - best["psnr"].transform("max")
    table["crps_gap"] = table["crps"] - best["crps"].transform("min")
    table["crps_excess"] = table["crps_gap"] / best["crps"].transform("min")
    own = table.groupby("method")
    for place, gap, ascending in (
        ("place", "psnr_gap", False),
        ("crps_place", "crps_excess", True),
    ):
        means = own[gap].mean().where(own[gap].count() == len(TRACKS))
        table[place] = table["method"].map(means.rank(method="min", ascending=ascending))
    order = table.assign(
        skipped=-own["psnr"].transform("count"), behind=-own["psnr_gap"].transform("mean")
    ).sort_values(["skipped", "behind", "method"], kind="stable")
    notes = [_track_note(track, found) for track, found in chosen.items()]
    return Overall(table.loc[order.index], list(figures), [" ".join(notes), *_RULES])


def _track_note(track: str, boards: list[Board]) -> str:
    if not boards:
        return f"{track}: there are no results here, so no method has a place."
    subjects = naming.listed(dict.fromkeys(board.subject for board in boards))
    operators = naming.listed(dict.fromkeys(board.operator for board in boards))
    lights = ", ".join(dict.fromkeys(board.light for board in boards)).replace(", α =", ",")
    return f"{track}: {subjects}; {operators}; {lights}."


def _entrants(boards: list[Board]) -> set[str]:
    """The methods that tried every problem of a board: the built-in ones, if there are any, so that
    one user's partial run cannot change what a track is."""
    found: dict[bool, set[str]] = defaultdict(set)
    for board in boards:
        tried = board.rows.loc[board.rows["status"] != "skipped", "entry"].value_counts()
        table = board.standings[board.standings["entry"].map(tried) == planned(board.rows)]
        for family, ours in zip(table["family"], built_in(table), strict=True):
            found[ours].add(family)
    return found[True] or found[False]


def _track_boards(boards: list[Board], task: str, stand_in: str = "") -> list[Board]:
    """Of a task's boards, those that the most methods have run."""
    own = [
        board
        for board in boards
        if not board.is_view
        and (board.mixed == task if board.mixed else (board.rows["task"] == task).any())
        and not stand_ins(board.rows.head(1)).iloc[0]
    ]
    sizes = [len(_entrants([board])) for board in own]
    own = [board for board, size in zip(own, sizes, strict=True) if size == max(sizes) > 0]
    others = _track_boards(boards, stand_in) if stand_in else []
    return own if _entrants(own) >= _entrants(others) else others


def _track(boards: list[Board]) -> dict[str, dict[str, Any]]:
    """Each method's figures, pooled by image over the boards."""
    picks = [_plainest(board) for board in boards]
    units = units_of(pd.concat([board.rows for board in boards]))
    found: dict[str, dict[str, Any]] = {}
    for method in {method for pick in picks for method in pick}:
        if not all(method in pick for pick in picks):
            found[method] = {"note": "not run on every board"}
            continue
        found[method] = {}
        for (score, names), shown in zip(_FIGURES.items(), ("entry", "crps_entry"), strict=True):
            entries = [pick[method][score] for pick in picks]
            found[method][shown] = " / ".join(dict.fromkeys(entry["label"] for entry in entries))
            if any(pd.isna(entry["rank"]) for entry in entries):
                found[method]["note"] = "did not finish every cell"
                continue
            rows = pd.concat(
                board.rows.loc[board.rows["entry"] == entry["entry"], [*names, "alpha", "remark"]]
                for board, entry in zip(boards, entries, strict=True)
            )
            values = rows[list(names)].astype(float)
            means = values.groupby(units[rows.index]).mean().mean()
            found[method] |= means.where(values.notna().all()).to_dict()
            if remark := naming.remark(rows):
                found[method].setdefault("remark", remark if score == "psnr" else f"CRPS: {remark}")
    return found


def _plainest(board: Board) -> dict[str, dict[str, dict[str, Any]]]:
    """For each method, the standings of its entries for PSNR and for CRPS. No score is looked at,
    so more entries, or one with a larger prior, gain a method nothing."""
    rows = board.rows[board.rows["status"] != "skipped"]
    given, usual = naming.entry_settings(rows), usual_terms(rows.drop_duplicates("entry"))
    standings = board.standings[board.standings["entry"].isin(given)]
    standings = standings[["entry", "label", "family", "denoiser", "rank"]].to_dict("records")
    uses = Counter(standing["denoiser"] for standing in standings)

    def oddness(standing: dict[str, Any], objective: str) -> tuple[Any, ...]:
        parts = given[standing["entry"]]
        return (
            standing["label"].endswith(MARK),
            any(part.startswith("label=") for part in parts),
            bool(usual and standing["denoiser"] != usual.backbone),
            ("objective=crps" in parts) != (objective == "crps"),
            len(parts),
            -uses[standing["denoiser"]] if naming.text(standing["denoiser"]) else -math.inf,
            standing["label"],
        )

    methods = defaultdict(list)
    for standing in standings:
        methods[standing["family"]].append(standing)
    return {
        method: {goal: min(own, key=lambda one: oddness(one, goal)) for goal in _FIGURES}
        for method, own in methods.items()
    }
