"""Which rows are ranked together."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from pnpbench.io.hashing import digest
from pnpbench.report import naming
from pnpbench.scoring import measured
from pnpbench.task.keys import BoardKey

BOARD_KEYS = list(BoardKey._fields)
_STATUS_ORDER = {"ok": 0, "diverged": 1, "failed": 2, "skipped": 3}


class Group(NamedTuple):
    key: str
    rows: pd.DataFrame
    model: str
    """Its number in words, if other rows have the same names and other counts."""


def best_attempts(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """One row for each value of `keys`: the latest of those that got furthest."""
    finished = rows["status"].isin(["ok", "diverged"])
    ordered = rows.assign(
        _stage=rows["status"].map(_STATUS_ORDER).where(~finished, 0),
        _when=rows["finished"].fillna(""),
    ).sort_values(["_stage", "_when"], ascending=[True, False], kind="stable")
    return rows.loc[ordered.drop_duplicates(keys).index].sort_index()


def stand_ins(rows: pd.DataFrame) -> pd.Series:
    """For each row, the plugins that stand in for a built-in dataset or operator, or else ''."""
    dataset, operator = (naming.plugins(rows[f"{n}_variant"]) for n in ("dataset", "operator"))
    return (dataset + "/" + operator).replace("/", "")


def board_keys(rows: pd.DataFrame) -> pd.Series:
    """A mixed board has its name where any other has its operator and α."""
    columns = (*(rows[name] for name in BOARD_KEYS), rows["mixed_board"], stand_ins(rows))
    keys = [
        (dataset, *((mixed,) if naming.text(mixed) else (operator, str(alpha))), collection)
        + ((plugin,) if plugin else ())
        for dataset, operator, alpha, collection, mixed, plugin in zip(*columns, strict=True)
    ]
    names = {key: "\n".join(map(str, key)) for key in set(keys)}
    return pd.Series([names[key] for key in keys], rows.index, object)


def groups(rows: pd.DataFrame) -> Iterator[Group]:
    """Each board's rows, with one attempt at each cell, and the column `family`."""
    rows = rows.reset_index(drop=True)
    rows = rows.assign(family=naming.families(rows), _board=board_keys(rows))
    rows = best_attempts(rows, ["_board", "entry", "problem"])
    for key, group in rows.drop(columns="_board").groupby(rows["_board"]):
        for number, part in enumerate(parts := _by_measurement(group), 1):
            name = digest([*str(key).split("\n"), *([number] if number > 1 else [])])
            model = f"forward model {number} of {len(parts)}" if len(parts) > 1 else ""
            yield Group(name, part, model)


def _by_measurement(rows: pd.DataFrame) -> list[pd.DataFrame]:
    """Entries part ways if they saw other counts for an image, as after an edit to an operator, or
    on a mixed board another kernel or α. The oldest come first."""
    places = rows["problem"]
    if naming.text(rows["mixed_board"].iloc[0]):
        places = rows["image_hash"] + "/" + rows["seed"].astype(str)
    if rows[["problem", "measured"]].groupby(places).nunique().le(1).all(axis=None):
        return [rows]
    ordered = rows.assign(_place=places).sort_values("finished", kind="stable")
    turns = ordered.groupby(["entry", "_place"]).cumcount()  # one entry may have run two mixes
    found: list[tuple[dict[str, tuple[str, str]], list[int]]] = []
    for _, own in ordered.groupby([ordered["entry"], turns], sort=False):
        seen = {
            place: (problem, naming.text(counts))
            for place, problem, counts in own[["_place", "problem", "measured"]].values
        }
        for known, index in found:
            if all(_alike(known[place], seen[place]) for place in known.keys() & seen.keys()):
                known.update({p: v for p, v in seen.items() if p not in known or not known[p][1]})
                index.extend(own.index)
                break
        else:
            found.append((seen, list(own.index)))
    return [rows.loc[sorted(index)] for _, index in found]


def _alike(first: tuple[str, str], second: tuple[str, str]) -> bool:
    (problem, counts), (other_problem, others) = first, second
    return problem == other_problem and (not (counts and others) or measured.agree(counts, others))
