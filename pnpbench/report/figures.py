"""A board's figures, as SVG that reads on a light or a dark page."""

import io
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd
import seaborn
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from pnpbench.report.curves import mean_curve
from pnpbench.report.naming import FOR_CRPS
from pnpbench.report.ranking import Board
from pnpbench.scoring.coverage import LEVELS

MOST_LINES = 10
INK = "#7b8494"
STYLE: dict[Any, Any] = {
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.color", "ytick.color"), INK),
    "axes.edgecolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": INK,
    "grid.alpha": 0.2,
    "font.size": 10,
    "svg.fonttype": "none",
    "svg.hashsalt": "pnpbench",
    "text.parse_math": False,
}
_MARKERS = dict(zip("osD^v<>PX*", "●■◆▲▼◀▶✚✖★", strict=True))
_DASHES = {"-": "━━", "--": "╍╍", ":": "┅┅", "-.": "━·"}
_PALETTE = (
    *("#2a78d6", "#eb6834", "#1baf7a", "#c94fa0", "#d9a400", "#8a6fe0"),
    *("#22a7c4", "#a9713d", "#e34948", "#7ea32b", "#8b8f98", "#f08fb0"),
)


def method_colours(methods: Iterable[str]) -> dict[str, str]:
    names = list(dict.fromkeys(methods))
    more = seaborn.color_palette("husl", max(len(names) - len(_PALETTE), 0)).as_hex()
    return dict(zip(names, [*_PALETTE, *more], strict=False))


@dataclass(frozen=True)
class Look:
    """An entry's colour is its method's; namesakes differ by marker and dashes."""

    label: str
    colour: str
    turn: int
    """Its place among its method's entries."""

    @property
    def marker(self) -> str:
        return list(_MARKERS)[self.turn % len(_MARKERS)]

    @property
    def dashes(self) -> str:
        return list(_DASHES)[self.turn % len(_DASHES)]

    @property
    def symbol(self) -> str:
        """For the legend, which is text on the page."""
        return _DASHES[self.dashes] + _MARKERS[self.marker]


@dataclass(frozen=True)
class Plot:
    name: str
    caption: str
    draw: Callable[[Axes], None]

    @property
    def reading(self) -> str:
        return _READINGS.get(self.name, _READINGS["error" if "error" in self.name else "psnr"])

    def write(self, path: Path) -> None:
        path.write_text(self.svg(), "utf-8")

    def svg(self) -> str:
        with matplotlib.rc_context(STYLE), warnings.catch_warnings(action="ignore"):
            figure = Figure((4.2, 3.1))
            self.draw(figure.add_axes((0.18, 0.16, 0.79, 0.81)))
            buffer = io.StringIO()
            figure.savefig(buffer, format="svg", transparent=True, metadata={"Date": None})
        return buffer.getvalue()


def drawn_entries(ranked: pd.DataFrame) -> pd.DataFrame:
    """The best ten, the best by CRPS and the featured. In a sweep, each method's best settings come
    before any method's second best. A method that is drawn also shows its entry that was tuned for
    CRPS, since its other entry would understate its calibration."""
    turns = ranked.groupby("family").cumcount()
    best = turns.sort_values(kind="stable").index[:MOST_LINES]
    drawn = ranked.index.isin(best) | ranked["featured"]
    leader = (ranked["crps_rank"] == 1) & ~ranked["crps_rank"].duplicated()
    twins = ranked["label"].str.contains(FOR_CRPS) & ranked["family"].isin(ranked["family"][drawn])
    return ranked[drawn | leader | twins]


class BoardFigures:
    """Every mean is over the same cells as the ranking's. What is drawn for an entry has that entry
    as its matplotlib label."""

    def __init__(
        self,
        board: Board,
        curves: pd.DataFrame,
        acf: pd.DataFrame,
        colours: dict[str, str],
        drawn: pd.DataFrame,
    ) -> None:
        self.board, self.colours, self.ranked = board, colours, drawn
        turns = drawn.groupby("family").cumcount()
        self.looks = {
            row.entry: Look(row.label, colours[row.family], turn)
            for row, turn in zip(drawn.itertuples(), turns, strict=True)
        }
        self.rows = board.rows[board.rows["entry"].isin(self.looks)]
        entries = self.rows[["cell", "entry"]]
        outdated = self.rows.loc[self.rows["outdated"], "cell"]
        self.curves = curves.merge(entries, on="cell")
        self.curves.loc[self.curves["cell"].isin(outdated), "coverage_90"] = None
        self.acf = acf[~acf["cell"].isin(outdated)].merge(entries, on="cell")

    def plots(self) -> Iterator[Plot]:
        def has(table: pd.DataFrame, column: str) -> bool:
            return bool(table[column].notna().any())

        chains = self.curves[self.curves.duplicated("cell", keep=False)]
        for y, name in _CURVE_AXES.items():
            if has(chains, y):
                yield Plot(y, f"{name} against NFE", partial(self._curves, "nfe", y))
        if len(chains):
            yield Plot("time", "PSNR against time", partial(self._curves, "seconds", "psnr"))
        for pixel in ("slow", "fast"):
            if (self.acf["pixel"] == pixel).any():
                yield Plot(
                    pixel, f"Autocorrelation of the {pixel} pixel", partial(self._acf, pixel)
                )
        if has(self.rows, "lpips"):
            yield Plot("perception", "PSNR against LPIPS, image by image", self._perception)
        if has(self.ranked, "coverage_50"):
            yield Plot("calibration", "Calibration; the diagonal is ideal", self._calibration)
        if not self.board.mixed and len(self._sweep()):
            yield Plot("steps", "PSNR against the step; × marks a step that diverged", self._steps)

    def scatter(self, x: str, y: str, axes: Axes) -> None:
        """A dot for each entry's means."""
        self._dots(axes, self.ranked, x, y)

    def _line(self, axes: Axes, entry: str, x: Iterable[float], y: Iterable[float]) -> None:
        look = self.looks[entry]
        axes.plot(list(x), list(y), color=look.colour, ls=look.dashes, lw=1.8, label=entry)

    def _dots(self, axes: Axes, table: pd.DataFrame, x: str, y: str, size: float = 7) -> None:
        for entry, own in table[["entry", x, y]].dropna().groupby("entry"):
            look = self.looks[str(entry)]
            style: dict[str, Any] = {"color": look.colour, "marker": look.marker, "label": entry}
            axes.plot(own[x], own[y], ls="", markersize=size, markeredgewidth=0, **style)

    def _curves(self, x: str, y: str, axes: Axes) -> None:
        points = dict(
            list(self.curves[["cell", "nfe", "seconds", y]].groupby(self.curves["entry"]))
        )
        ends = []
        for row in self.ranked[["entry", "kind", "cells", x, y]].to_dict("records"):
            entry = row["entry"]
            line = mean_curve(points[entry], row["cells"], y) if entry in points else None
            if line is not None and len(line) > 1:
                self._line(axes, entry, line[x], line[y])
            elif row["kind"] == "sampler" and row[x] > 0:  # published rows may have no curves
                ends.append(entry)
            elif pd.notna(row[y]):  # a baseline is a level to beat
                axes.axhline(row[y], color=self.looks[entry].colour, ls=":", lw=1.2, label=entry)
        if ends:
            self._dots(axes, self.ranked[self.ranked["entry"].isin(ends)], x, y)
        log_x(axes, "NFE" if x == "nfe" else "Seconds", _CURVE_AXES[y])

    def _acf(self, pixel: str, axes: Axes) -> None:
        lags = self.acf[self.acf["pixel"] == pixel].groupby(["entry", "lag"])
        means = lags[["lag_nfe", "acf"]].mean().assign(cells=lags.size())
        for entry, line in means.groupby("entry"):
            line = line[line["cells"] == line["cells"].max()]  # the lags that every chain reached
            self._line(axes, str(entry), line["lag_nfe"], line["acf"])
        axes.set(xlabel="Lag in NFE", ylabel="Autocorrelation")

    def _perception(self, axes: Axes) -> None:
        self._dots(axes, self.rows.groupby("entry").head(100), "lpips", "psnr", size=5)
        axes.set(xlabel="LPIPS (lower is better)", ylabel="PSNR")

    def _calibration(self, axes: Axes) -> None:
        axes.plot([45, 100], [45, 100], "--", color=INK, linewidth=1)
        for row in self.ranked.dropna(subset="coverage_50").to_dict("records"):
            self._line(axes, row["entry"], LEVELS, [100 * row[f"coverage_{n}"] for n in LEVELS])
        axes.set(xlabel="Interval, %", ylabel="Pixels covered, %")

    def _sweep(self) -> pd.DataFrame:
        rows = self.board.rows.dropna(subset="delta")
        steps = rows.groupby(["family", "entry"])["delta"].mean().reset_index()
        steps = steps[steps.groupby("family")["delta"].transform("nunique") >= 3]
        diverged = rows.loc[rows["status"] == "diverged", "entry"]
        psnr = self.board.standings.set_index("entry")["psnr"]
        return steps.assign(psnr=steps["entry"].map(psnr), diverged=steps["entry"].isin(diverged))

    def _steps(self, axes: Axes) -> None:
        sweep = self._sweep()
        seaborn.lineplot(
            sweep, x="delta", y="psnr", hue="family", palette=self.colours, marker="o",
            errorbar=None, legend=False, ax=axes,
        )  # fmt: skip
        for place, (method, lost) in enumerate(sweep[sweep["diverged"]].groupby("family")):
            heights = [0.04 + 0.05 * place] * len(lost)
            colour, along_the_foot = self.colours[str(method)], axes.get_xaxis_transform()
            axes.plot(lost["delta"], heights, "x", color=colour, transform=along_the_foot)
        log_x(axes, "Step δ", "PSNR")


_MIXES = "Where it nears 0 is the cost of one fresh sample."
_READINGS = {
    "psnr": "A curve that still rises needs a longer chain. Dotted levels are baselines.",
    "lpips": "Lower looks more like the truth. Averaging samples tends to raise it.",
    "error": "The distance from the known posterior, which should fall towards 0.",
    "coverage_90": "It should settle at 0.9; below that, the intervals are too narrow.",
    "time": "The same curves by the clock, where networks of different sizes compare.",
    "slow": f"The pixel of largest variance. {_MIXES}",
    "fast": f"The pixel of smallest variance. {_MIXES}",
    "perception": "Up and to the left is better on both counts.",
    "calibration": "Below the diagonal is overconfident; above it is too wide.",
    "light": "More light should never make a method worse.",
    "steps": "A broad peak means that the step is easy to choose.",
}
_CURVE_AXES = {
    "psnr": "PSNR",
    "lpips": "LPIPS",
    "mean_error_smoothed": "Mean error, smoothed",
    "std_error_smoothed": "Std error, smoothed",
    "mean_error_clean": "Mean error, clean",
    "std_error_clean": "Std error, clean",
    "coverage_90": "90% coverage",
}


def log_x(axes: Axes, x_label: str, y_label: str) -> None:
    axes.set(xscale="log", xlabel=x_label, ylabel=y_label)
    low, high = axes.get_xlim()
    if high < 3 * low:  # too narrow to hold two logarithmic ticks
        axes.set_xscale("linear")
        return
    axes.xaxis.set_major_locator(
        LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,), numticks=7)
    )
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
