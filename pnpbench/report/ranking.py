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
from pnpbench.scoring import measured
from pnpbench.store.schema import RESULTS
from pnpbench.task.keys import BoardKey

BOARD_KEYS = list(BoardKey._fields)
WORST_OF = ["rhat"]
_ALWAYS_SHOWN = ("weights=", "model=")  # they make another network of a published name
_STATUS_ORDER = {"ok": 0, "diverged": 1, "failed": 2, "skipped": 3}
_NOT_AVERAGED = {"alpha", "seed", "threads", "board_size"}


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
    side_task: str = ""
    """The task's name, where the dataset's alone would not tell this board from others."""

    @property
    def subject(self) -> str:
        return f"{self.dataset} ({self.side_task})" if self.side_task else self.dataset

    @property
    def title(self) -> str:
        return f"{self.subject} · {self.operator} · α = {self.alpha:g}"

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
    collections = rows.groupby("dataset")["collection"].nunique()
    boards = []
    for key, group in rows.groupby(BOARD_KEYS):
        for number, part in enumerate(parts := _by_measurement(group), 1):
            name = digest([*map(str, key), *([number] if number > 1 else [])])
            model = f"forward model {number} of {len(parts)}" if len(parts) > 1 else ""
            boards.append(_board(name, part, collections[key[0]] > 1, model))
    return sorted(boards, key=lambda b: (b.subject, b.operator, b.alpha, -len(b.rows), b.key))


def _by_measurement(rows: pd.DataFrame) -> list[pd.DataFrame]:
    """Entries that saw other counts for one problem, as after an edit to an operator, part ways.
    The oldest come first."""
    known = rows.dropna(subset="measured")
    if known.groupby("problem")["measured"].nunique().le(1).all():
        return [rows]
    groups: list[tuple[dict[str, str], list[str]]] = []
    for entry, own in rows.sort_values("finished", kind="stable").groupby("entry", sort=False):
        seen = dict(own.dropna(subset="measured")[["problem", "measured"]].values)
        for counts, entries in groups:
            if all(measured.agree(counts[p], seen[p]) for p in counts.keys() & seen.keys()):
                counts.update(seen | counts)
                entries.append(str(entry))
                break
        else:
            groups.append((seen, [str(entry)]))
    return [rows[rows["entry"].isin(entries)] for _, entries in groups]


def extra_metrics(rows: pd.DataFrame) -> list[str]:
    """The columns that plugins' metrics added."""
    numeric = rows.select_dtypes("float").columns
    return [name for name in numeric if name not in RESULTS.names]


def _board(key: str, rows: pd.DataFrame, has_namesakes: bool, model: str) -> Board:
    first = rows.iloc[0]
    rows = rows.assign(label=rows["entry"].map(_labels(rows.drop_duplicates("entry"))))
    operator = text(first["kernel"]) or first["operator"]
    if variant := ", ".join(filter(None, (text(first["operator_variant"]), model))):
        operator += f" ({variant})"
    dataset, tasks = first["dataset"], sorted(rows["task"].dropna().unique())
    side_task = ", ".join(tasks) if has_namesakes and dataset not in tasks else ""
    return Board(key, dataset, operator, float(first["alpha"]), rows, _standings(rows), side_task)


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
    problems = max(rows["problem"].nunique(), int(rows["board_size"].fillna(0).max()))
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
    comparisons = _comparisons(good, table["label"])
    table = table.join(comparisons).sort_values(["rank", "label"])
    return table.reset_index()


def _comparisons(good: pd.DataFrame, labels: pd.Series) -> pd.DataFrame:
    """Ranks by PSNR or, where the posterior is known, by the distance to it."""
    psnr = _by_image(good, good["psnr"])
    distance = np.hypot(good["mean_error_clean"], good["std_error_clean"])
    judged = distance.notna().any()
    merit = _by_image(good, -distance).dropna() if judged else psnr
    means = pd.DataFrame({"merit": merit.mean(axis=1), "label": labels[merit.index]})
    order = means.sort_values(["merit", "label"], ascending=[False, True]).index
    columns = ["rank", "psnr_low", "psnr_high", "gap", "gap_low", "gap_high", "p_value"]
    table = pd.DataFrame(np.nan, index=order, columns=columns)
    if len(order):
        scores = merit.loc[order].to_numpy()
        gaps = scores - scores[0]
        table["rank"] = means["merit"].rank(method="min", ascending=False)
        table["gap"] = np.nan if judged else gaps.mean(1)
        if scores.shape[1] > 1:
            intervals = statistics.bootstrap_intervals
            table[["psnr_low", "psnr_high"]] = intervals(psnr.loc[order].to_numpy()).T
            table[["gap_low", "gap_high"]] = np.nan if judged else intervals(gaps).T
            table["p_value"] = [np.nan, *statistics.against_leader(scores[0], scores[1:])]
    return table.assign(tied=table["p_value"] >= statistics.SIGNIFICANCE)


def _by_image(rows: pd.DataFrame, values: pd.Series) -> pd.DataFrame:
    """Seeds of one image are not independent evidence, so they are averaged first."""
    return values.groupby([rows["entry"], rows["image_hash"]]).mean().unstack()


def _shortfall(rows: pd.DataFrame, problems: int) -> str:
    counts = Counter(status for status in rows["status"] if status != "ok")
    if len(rows) < problems:
        counts["missing"] = problems - len(rows)
    summary = ", ".join(f"{count} {status}" for status, count in counts.items()) or "unscored"
    message = next((message for message in rows["message"] if text(message)), None)
    if set(counts) == {"missing"} and (scored := rows["psnr"].dropna()).size:
        return f"{summary} of {problems}; {scored.mean():.2f} dB on the rest"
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
        names = f": {', '.join(passed)}" if len(passed) else ""
        return (
            f"{len(passed)} of {len(judged)} samplers match a known posterior on every image"
            f"{names}. They are ranked by their errors against the clean one."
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


def precision_note(board: Board) -> str:
    """Says so if the board's networks did not all compute alike, since that moves their times."""
    rows = board.rows[board.rows["denoiser"].notna() & (board.rows["status"] == "ok")]
    narrow = rows["precision"].fillna("").str.contains("bfloat16")
    # Rows from before precision was stored have none, so a null may be a network's too.
    if not narrow.any() or (rows["precision"] == "bfloat16").all():
        return ""
    names = ", ".join(sorted(rows.loc[narrow, "label"].unique()))
    return f"Only these used bfloat16, which is faster, in some or all cells: {names}."


def seconds(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"
