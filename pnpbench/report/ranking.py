"""From rows to boards. A board is one set of images, seeds, operator and α; an entry is one
method with its settings. An entry is ranked only if it finished every problem of its board.
"""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

import pandas as pd

from pnpbench.io.hashing import digest
from pnpbench.report.standings import standings, text, units_of
from pnpbench.report.terms import marked
from pnpbench.scoring import measured
from pnpbench.store.schema import REDEFINED
from pnpbench.task.keys import BoardKey
from pnpbench.task.labels import light

BOARD_KEYS = list(BoardKey._fields)
_ALWAYS_SHOWN = ("weights=", "model=")  # they make another network of a published name
_STATUS_ORDER = {"ok": 0, "diverged": 1, "failed": 2, "skipped": 3}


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
    part: str = ""
    """The dataset's settings that tell it from another in the same task."""

    @property
    def subject(self) -> str:
        detail = ", ".join(filter(None, (self.side_task, self.part)))
        return f"{self.dataset} ({detail})" if detail else self.dataset

    @property
    def light(self) -> str:
        return light(self.alpha, " = ")

    @property
    def title(self) -> str:
        return f"{self.subject} · {self.operator} · {self.light}"

    @property
    def ranked(self) -> pd.DataFrame:
        return self.standings[self.standings["rank"].notna()]

    @property
    def images(self) -> int:
        return int(self.rows["image_hash"].nunique())

    @property
    def units(self) -> int:
        """The independent pieces of evidence: groups, or images where they have none."""
        return int(units_of(self.rows).nunique())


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
    variants = rows.groupby(["task", "dataset"], dropna=False)["dataset_variant"].unique()
    boards = []
    for key, group in rows.groupby(BOARD_KEYS):
        for number, part in enumerate(parts := _by_measurement(group), 1):
            name = digest([*map(str, key), *([number] if number > 1 else [])])
            model = f"forward model {number} of {len(parts)}" if len(parts) > 1 else ""
            board = _board(name, part, collections[key[0]] > 1, model)
            first = part.iloc[0]
            siblings = variants.get((first["task"], key[0]), ())
            boards.append(replace(board, part=_telling(first["dataset_variant"], siblings)))
    return sorted(boards, key=lambda b: (b.subject, b.operator, b.alpha, -len(b.rows), b.key))


def _settings(variant: object) -> list[str]:
    return [part for part in re.split(r", (?=\w+=)", text(variant)) if part]


def _telling(variant: object, siblings: Iterable[object]) -> str:
    others = [_settings(sibling) for sibling in siblings if text(sibling)]
    return ", ".join(s for s in _settings(variant) if any(s not in other for other in others))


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


def _board(key: str, rows: pd.DataFrame, has_namesakes: bool, model: str) -> Board:
    first = rows.iloc[0]
    entries = rows.drop_duplicates("entry")
    rows = rows.assign(label=rows["entry"].map(marked(_labels(entries), entries)))
    operator = text(first["kernel"]) or first["operator"]
    if variant := ", ".join(filter(None, (text(first["operator_variant"]), model))):
        operator += f" ({variant})"
    dataset, tasks = first["dataset"], sorted(rows["task"].dropna().unique())
    side_task = ", ".join(tasks) if has_namesakes and dataset not in tasks else ""
    rows = _of_one_format(rows)
    return Board(key, dataset, operator, float(first["alpha"]), rows, standings(rows), side_task)


def _of_one_format(rows: pd.DataFrame) -> pd.DataFrame:
    """Beside newer rows, those of format 1 lose the figures that have changed their meaning.
    `outdated` marks them."""
    old = rows["format"].isna()
    outdated = old & rows.loc[~old, REDEFINED].notna().any(axis=None)
    kept = {name: rows[name].where(~outdated) for name in REDEFINED}
    return rows.assign(outdated=outdated, **kept)


def _labels(entries: pd.DataFrame) -> dict[str, str]:
    """The method and denoiser, with just the settings that tell it from its namesakes."""
    names, settings = {}, {}
    for entry, method, denoiser, variant in entries[
        ["entry", "method", "denoiser", "variant"]
    ].values:
        names[entry] = f"{method} + {denoiser}" if text(denoiser) else method
        settings[entry] = _settings(variant)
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
