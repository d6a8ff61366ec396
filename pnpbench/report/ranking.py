"""From rows to boards. A board is one set of images, seeds, operator and α; an entry is one
method with its settings. An entry is ranked only if it finished every problem of its board.
"""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pnpbench.io.hashing import digest
from pnpbench.report import statistics
from pnpbench.runner.schema import RESULTS

BOARD_KEYS = ["dataset", "operator_hash", "alpha", "collection"]
WORST_OF = ["rhat"]
_ALWAYS_SHOWN = ("weights=", "model=")  # they make another network of a published name
_STATUS_ORDER = {"ok": 0, "diverged": 1, "failed": 2, "skipped": 3}
_NOT_AVERAGED = {"alpha", "seed", "threads"}


@dataclass(frozen=True)
class Board:
    key: str
    dataset: str
    operator: str
    """The kernel, or the operator, with its settings."""
    alpha: float
    rows: pd.DataFrame
    """With a `label` column, which names each entry."""
    standings: pd.DataFrame
    """A row an entry, best first; those that are not ranked come last, with no means."""

    @property
    def title(self) -> str:
        return f"{self.dataset} · {self.operator} · α = {self.alpha:g}"

    @property
    def ranked(self) -> pd.DataFrame:
        return self.standings[self.standings["rank"].notna()]

    @property
    def images(self) -> int:
        return int(self.rows["image_hash"].nunique())


def text(value: object) -> str:
    return value if isinstance(value, str) else ""


def best_attempts(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """One row for each value of `keys`: the latest of those that got furthest."""
    finished = rows["status"].isin(["ok", "diverged"])
    ordered = rows.assign(
        _stage=rows["status"].map(_STATUS_ORDER).where(~finished, 0),
        _when=rows["finished"].fillna(""),
    ).sort_values(["_stage", "_when"], ascending=[True, False], kind="stable")
    return rows.loc[ordered.drop_duplicates(keys).index].sort_index()


def make_boards(rows: pd.DataFrame) -> list[Board]:
    rows = best_attempts(rows.reset_index(drop=True), [*BOARD_KEYS, "entry", "problem"])
    boards = [_board(digest(list(map(str, key))), group) for key, group in rows.groupby(BOARD_KEYS)]
    return sorted(boards, key=lambda b: (b.dataset, b.operator, b.alpha, -len(b.rows), b.key))


def extra_metrics(rows: pd.DataFrame) -> list[str]:
    """The columns that plugins' metrics added."""
    numeric = rows.select_dtypes("float").columns
    return [name for name in numeric if name not in RESULTS.names]


def _board(key: str, rows: pd.DataFrame) -> Board:
    first = rows.iloc[0]
    rows = rows.assign(label=rows["entry"].map(_labels(rows.drop_duplicates("entry"))))
    operator = text(first["kernel"]) or first["operator"]
    if variant := text(first["operator_variant"]):
        operator += f" ({variant})"
    return Board(key, first["dataset"], operator, float(first["alpha"]), rows, _standings(rows))


def _labels(entries: pd.DataFrame) -> dict[str, str]:
    """The method and denoiser, with just the settings that tell it from its namesakes."""
    names, settings = {}, {}
    for entry, method, denoiser, variant in entries[
        ["entry", "method", "denoiser", "variant"]
    ].values:
        names[entry] = f"{method} + {denoiser}" if text(denoiser) else method
        settings[entry] = [part for part in re.split(r", (?=\w+=)", text(variant)) if part]
    namesakes = Counter(names.values())
    uses = Counter((names[entry], part) for entry, parts in settings.items() for part in parts)
    labels = {}
    for entry, name in names.items():
        shown = [
            part
            for part in settings[entry]
            if uses[name, part] < namesakes[name] or part.startswith(_ALWAYS_SHOWN)
        ]
        labels[entry] = f"{name} ({', '.join(shown)})" if shown else name
    clashes = Counter(labels.values())
    return {e: f"{label} #{e[:4]}" if clashes[label] > 1 else label for e, label in labels.items()}


def _standings(rows: pd.DataFrame) -> pd.DataFrame:
    problems = rows["problem"].nunique()
    table = rows.drop_duplicates("entry").set_index("entry")[
        ["label", "method", "denoiser", "kind"]
    ]
    good = rows[(rows["status"] == "ok") & rows["psnr"].notna()]
    table["done"] = good.groupby("entry").size().reindex(table.index, fill_value=0)
    table["cells"] = problems
    good = good[good["entry"].map(table["done"]) == problems]
    table["note"] = [
        "" if done == problems else _shortfall(rows[rows["entry"] == entry], problems)
        for entry, done in table["done"].items()
    ]
    numeric = [
        name for name in RESULTS.names if str(RESULTS.field(name).type) in ("double", "int64")
    ]
    averaged = [name for name in numeric if name not in _NOT_AVERAGED] + extra_metrics(rows)
    grouped = good[averaged].astype(float).groupby(good["entry"])
    means = grouped.mean()
    means[WORST_OF] = grouped[WORST_OF].max()
    table = table.join(means.where(grouped.count() == problems))
    table["verdict"] = good.dropna(subset="verdict").groupby("entry")["verdict"].agg(_verdict)
    table = table.sort_values(["psnr", "label"], ascending=[False, True])
    return table.join(_comparisons(good, table.index[table["psnr"].notna()])).reset_index()


def _comparisons(good: pd.DataFrame, order: pd.Index) -> pd.DataFrame:
    columns = ["rank", "psnr_low", "psnr_high", "gap", "gap_low", "gap_high", "p_value"]
    table = pd.DataFrame(np.nan, index=order, columns=columns)
    if len(order):
        # Seeds of one image are not independent evidence, so they are averaged first.
        scores = (
            good.groupby(["entry", "image_hash"])["psnr"].mean().unstack().loc[order].to_numpy()
        )
        gaps = scores - scores[0]
        table["gap"] = gaps.mean(1)
        table["rank"] = table["gap"].rank(method="min", ascending=False)
        if scores.shape[1] > 1:
            table[["psnr_low", "psnr_high"]] = statistics.bootstrap_intervals(scores).T
            table[["gap_low", "gap_high"]] = statistics.bootstrap_intervals(gaps).T
            table["p_value"] = [np.nan, *statistics.against_leader(scores[0], scores[1:])]
    return table.assign(tied=table["p_value"] >= statistics.SIGNIFICANCE)


def _shortfall(rows: pd.DataFrame, problems: int) -> str:
    counts = Counter(status for status in rows["status"] if status != "ok")
    if len(rows) < problems:
        counts["missing"] = problems - len(rows)
    summary = ", ".join(f"{count} {status}" for status, count in counts.items()) or "unscored"
    message = next((message for message in rows["message"] if text(message)), None)
    return f"{summary} of {problems}" + (f": {message}" if message else "")


def _verdict(verdicts: pd.Series) -> str:
    flagged = int((verdicts == "flagged").sum())
    if flagged:
        return "flagged" if flagged == len(verdicts) else f"flagged in {flagged} of {len(verdicts)}"
    return str(verdicts.iloc[0]) if verdicts.nunique() == 1 else "matches-either"


def conclusion(board: Board) -> str:
    """Who leads, by how much and at what cost, in a sentence."""
    ranked = board.ranked
    if ranked.empty:
        return "No method finished every cell, so none is ranked."
    if len(judged := ranked.dropna(subset="verdict")):
        passed = judged[judged["verdict"].str.startswith("matches")]["method"]
        return f"{len(passed)} of {len(judged)} samplers match a known posterior on every image" + (
            f": {', '.join(passed)}." if len(passed) else "."
        )
    leader = ranked.iloc[0]
    cost = (
        f"{leader['nfe']:,.0f} NFE and " if leader["nfe"] else ""
    ) + f"{seconds(leader['seconds'])} s"
    sentence = f"{leader['label']} leads with {leader['psnr']:.2f} dB, for {cost} an image"
    if len(ranked) > 1:
        second = ranked.iloc[1]
        sentence += f", {abs(second['gap']):.2f} dB ahead of {second['label']}"
        if board.images == 1:
            sentence += " on one image"
        elif second["tied"]:
            sentence += f", which is a tie on {board.images} images"
    return sentence + "."


def seconds(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"
