"""The backbone and budget that a board's samplers share, and the entries that differ."""

import json
from collections import Counter
from typing import NamedTuple, Self

import pandas as pd

from pnpbench.report.naming import text

MARK = "†"
_FORMS = ("prox", "gs", "b", "lmmo")


class Terms(NamedTuple):
    backbone: str
    """`base` for `prox-base` too, and empty for a method without a denoiser."""
    budget: int
    """0 for a baseline, which stops where it is best."""

    @classmethod
    def of(cls, row: pd.Series) -> Self:
        settings = json.loads(text(row["params"]) or "{}") if row["kind"] == "sampler" else {}
        return cls(_backbone(text(row["denoiser"])), int(settings.get("nfe", 0)))

    def differ_from(self, usual: "Terms") -> bool:
        return any(own and own != other for own, other in zip(self, usual, strict=True))


def _backbone(denoiser: str) -> str:
    """The name without its construction, so that `ct-prox-lite` is `ct-lite` but not `lite`."""
    return "-".join(word for word in denoiser.split("-") if word not in _FORMS) or denoiser


def usual_terms(entries: pd.DataFrame) -> Terms | None:
    """Those that most samplers run on, if two or more do and no other terms have as many."""
    ran = entries[(entries["kind"] == "sampler") & (entries["status"] != "skipped")]
    pairs = {(row["family"], Terms.of(row)) for _, row in ran.iterrows()}
    ranked = Counter(terms for _, terms in pairs).most_common(2)
    next_most = ranked[1][1] if ranked[1:] else 1
    return ranked[0][0] if ranked and ranked[0][1] > next_most else None


def marked(labels: dict[str, str], entries: pd.DataFrame) -> dict[str, str]:
    usual = usual_terms(entries)
    others = {
        row["entry"] for _, row in entries.iterrows() if usual and Terms.of(row).differ_from(usual)
    }
    return {e: f"{label} {MARK}" if e in others else label for e, label in labels.items()}
