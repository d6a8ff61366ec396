"""What an entry is called, and what is said beside its name."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable

import pandas as pd

FOR_CRPS = "tuned for CRPS"
_ALWAYS_SHOWN = ("label=", "objective=crps", "plugin=", "weights=", "model=")
_WORDS = {"objective=crps": FOR_CRPS, "objective=psnr": "tuned for PSNR"}


def text(value: object) -> str:
    return value if isinstance(value, str) else ""


def settings(variant: object) -> list[str]:
    return [part for part in re.split(r", (?=\w+=)", text(variant)) if part]


def in_words(parts: Iterable[str]) -> str:
    def said(part: str) -> str:
        key, _, value = part.partition("=")
        return {"label": value, "plugin": f"plugin {value}"}.get(key, _WORDS.get(part, part))

    return ", ".join(map(said, parts))


def plugins(variants: pd.Series) -> pd.Series:
    """For each row, the plugins that have taken a built-in's name, in words, or else ''."""
    variants = variants.astype(object).fillna("")
    found = {
        variant: in_words(part for part in settings(variant) if part.startswith("plugin="))
        for variant in variants.unique()
    }
    return variants.map(found).astype(object)


def families(rows: pd.DataFrame) -> pd.Series:
    """Each row's method, under a name that a plugin cannot share with the built-in."""
    methods, taken = rows["method"].astype(object), plugins(rows["variant"])
    return methods.where(taken == "", methods + " (" + taken + ")")


def entry_settings(rows: pd.DataFrame) -> dict[str, list[str]]:
    """What the task gave each entry, on any of its rows."""
    found: dict[str, dict[str, None]] = defaultdict(dict)
    for entry, variant in dict.fromkeys(
        zip(rows["entry"], map(text, rows["variant"]), strict=True)
    ):
        found[entry].update(dict.fromkeys(settings(variant)))
    return {entry: list(parts) for entry, parts in found.items()}


def labels(rows: pd.DataFrame) -> dict[str, str]:
    """The method and denoiser, with the settings that tell it from its namesakes, and those that
    make it something other than its name suggests."""
    given = entry_settings(rows)
    names = {
        entry: f"{method} + {denoiser}" if text(denoiser) else method
        for entry, method, denoiser in rows[["entry", "method", "denoiser"]].values
    }
    namesakes = Counter(names.values())
    uses = Counter((names[entry], part) for entry, parts in given.items() for part in parts)
    found = {}
    for entry, name in names.items():
        shown = [
            part
            for part in given[entry]
            if uses[name, part] < namesakes[name] or part.startswith(_ALWAYS_SHOWN)
        ]
        found[entry] = f"{name} ({in_words(shown)})" if shown else name
    clashes = Counter(found.values())
    return {e: f"{label} #{e[:4]}" if clashes[label] > 1 else label for e, label in found.items()}


def remark(rows: pd.DataFrame) -> str:
    """One entry's remarks, each with its α unless it holds at all of them."""
    alphas = defaultdict(set)
    for alpha, phrase in sorted(zip(rows["alpha"], map(text, rows["remark"]), strict=True)):
        if phrase:
            alphas[phrase].add(alpha)
    return "; ".join(
        phrase
        if own == set(rows["alpha"])
        else f"at α = {listed(f'{alpha:g}' for alpha in sorted(own))}: {phrase}"
        for phrase, own in alphas.items()
    )


def listed(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def counted(count: int, one: str, many: str = "") -> str:
    return f"one {one}" if count == 1 else f"{count} {many or one + 's'}"
