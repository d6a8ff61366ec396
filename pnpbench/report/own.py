"""The entries that a reader came for: their own, and those that they name."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from importlib.metadata import entry_points

import pandas as pd

from pnpbench.errors import InputError, unknown
from pnpbench.registry import load_registry
from pnpbench.report.naming import text
from pnpbench.report.ranking import Board
from pnpbench.report.terms import MARK


@cache
def _built_in_names() -> frozenset[tuple[str, str]]:
    points = entry_points(group="pnpbench")
    ours = {point.value for point in points if point.dist and point.dist.name == "pnpbench"}
    try:
        entries = load_registry().entries
    except InputError:  # a faulty plugin must not stop a report, which then draws every method
        return frozenset()
    return frozenset((one.cls.kind, one.cls.name) for one in entries if one.plugin in ours)


def built_in(table: pd.DataFrame) -> pd.Series:
    """For rows or standings: whether both the method and its denoiser are pnpbench's own."""
    known = _built_in_names()
    found = [
        (kind, family) in known and (not text(denoiser) or ("denoiser", denoiser) in known)
        for kind, family, denoiser in table[["kind", "family", "denoiser"]].values
    ]
    return pd.Series(found, table.index, bool)


def _plain(name: str) -> str:
    return " ".join(name.replace(MARK, "").lower().split())


def named(table: pd.DataFrame, name: str) -> pd.Series:
    """Which rows or standings `name` means: all of a method's, or else those with that label, or
    else those whose label adds only brackets to it."""
    for column in ("family", "label", "entry"):
        values = [value for value in table[column].unique() if _plain(value) == _plain(name)]
        if values:
            return table[column].isin(values)
    longer = [one for one in table["label"].unique() if _plain(one).startswith(f"{_plain(name)} (")]
    return table["label"].isin(longer)


def check_names(table: pd.DataFrame, names: Iterable[str]) -> None:
    for name in names:
        if not named(table, name).any():
            known = set(table["family"])
            if set(name) & set("+("):
                known = {label.removesuffix(f" {MARK}") for label in table["label"]}
            raise InputError(unknown("method", name, known))


def featuring(boards: list[Board], names: Sequence[str] = ()) -> list[Board]:
    """Sets the standings' `named`, and `featured` for what every figure must draw: of each method
    that is named, is not a built-in or has rows marked `mine`, its best by rank and by CRPS."""
    everyone = pd.concat([b.standings[["family", "label", "entry"]] for b in boards])
    check_names(everyone, names)
    meant = [set(everyone["entry"][named(everyone, name).to_numpy()]) for name in names]
    found = []
    for board in boards:
        table = board.standings
        mine = board.rows["entry"][board.rows["mine"]] if "mine" in board.rows else []
        own = table[~built_in(table) | table["entry"].isin(mine)]
        own = own.groupby(["family", own["denoiser"].fillna("")])
        parts = [*(part for _, part in own), *(table[table["entry"].isin(one)] for one in meant)]
        best = [part.index[0] for part in parts if len(part)]
        best += [part["crps"].idxmin() for part in parts if part["crps"].notna().any()]
        table = table.assign(
            named=table["entry"].isin(set().union(*meant)), featured=table.index.isin(best)
        )
        found.append(replace(board, standings=table))
    return found
