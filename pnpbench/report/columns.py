"""The columns of a ranking, as the terminal, the page and the exports show them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pnpbench.report.ranking import Board, extra_metrics, seconds


@dataclass(frozen=True)
class Column:
    key: str
    heading: str
    show: Callable[[Any], str]
    better: int = 0
    """1 if higher is better, −1 if lower is, 0 if best and second best are not marked."""
    hint: str = ""

    def text(self, value: Any) -> str:
        return "–" if pd.isna(value) else self.show(value)

    def places(self, standings: pd.DataFrame) -> list[int]:
        """1 for the best, 2 for the second best, else 0, judged as displayed."""
        values = standings[self.key]
        if not self.better or values.count() < 2:
            return [0] * len(values)
        order = values.dropna().sort_values(ascending=self.better < 0)
        podium = list(dict.fromkeys(map(self.text, order)))[:2]
        return [
            podium.index(shown) + 1 if shown in podium else 0 for shown in map(self.text, values)
        ]


def _digits(count: int) -> Callable[[Any], str]:
    return f"{{:.{count}f}}".format


PSNR = Column("psnr", "PSNR", _digits(2), 1, "Mean over images, in dB")
QUALITY = (
    PSNR,
    Column("ssim", "SSIM", _digits(3), 1, "Higher is better"),
    Column("lpips", "LPIPS", _digits(3), -1, "Lower is better"),
    Column("nfe", "NFE", "{:,.0f}".format, hint="Denoiser calls an image"),
    Column("seconds", "Seconds", seconds, hint="The method's own time an image"),
)
MIXING = (
    Column(
        "coverage_90",
        "90% cover",
        "{:.0%}".format,
        hint="Pixels whose 90% interval holds the truth",
    ),
    Column("ess_slow_per_knfe", "Slow ESS", _digits(1), hint="Of the slowest pixel, per 1,000 NFE"),
    Column("rhat", "R-hat", _digits(2), hint="The worst of any image; 1 is mixed"),
)
_RELATIVE = "posterior, in units of its standard deviation"
EXACT = (
    Column("mean_error_clean", "Mean err", _digits(2), -1, f"Against the clean {_RELATIVE}"),
    Column("std_error_clean", "Std err", _digits(2), -1, f"Against the clean {_RELATIVE}"),
    Column(
        "mean_error_smoothed", "Mean err σ", _digits(2), -1, f"Against the smoothed {_RELATIVE}"
    ),
    Column("std_error_smoothed", "Std err σ", _digits(2), -1, f"Against the smoothed {_RELATIVE}"),
    Column("verdict", "Verdict", str, hint="The known posterior that it matches, if any"),
)


def columns_for(board: Board, brief: bool = False) -> list[Column]:
    """Those that hold a value. A brief table fits a terminal."""
    extras = [Column(name, name, "{:.4g}".format) for name in extra_metrics(board.rows)]
    if board.standings["verdict"].notna().any():
        chosen = [*EXACT, MIXING[0]] if brief else [PSNR, *EXACT, *MIXING, *QUALITY[3:], *extras]
    else:
        chosen = [*QUALITY, *extras, *(() if brief else MIXING)]
    return [column for column in chosen if board.standings[column.key].notna().any()]


def rank_text(standing: Any) -> str:
    """A tie with the leader carries an equals sign."""
    if pd.isna(standing["rank"]):
        return "–"
    return f"{standing['rank']:.0f}{'=' if standing['tied'] else ''}"


def interval_text(standing: Any, name: str, sign: str = "") -> str:
    low, high = standing[f"{name}_low"], standing[f"{name}_high"]
    return "" if pd.isna(low) else f"{low:{sign}.2f} to {high:{sign}.2f}"
