"""Quality against cost, as coordinates for the page's own SVG, so that every board can have it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from matplotlib.ticker import LogLocator, MaxNLocator

from pnpbench.report.ranking import Board
from pnpbench.report.sentences import hardware

LEFT, RIGHT, TOP, BOTTOM = 52, 432, 8, 252
MOST_DOTS = 30
DEEPEST = 8.0  # dB below the leader; a method further down would flatten all the others
LEAST_COST = 1e-4


class Dot(NamedTuple):
    x: float
    y: float
    place: int
    method: str
    title: str


@dataclass(frozen=True)
class Frontier:
    dots: list[Dot]
    """The leader is last, and so is drawn on top."""
    unit: str
    path: str | None
    """None where the costs do not compare."""
    across: list[tuple[float, str]]
    up: list[tuple[float, str]]
    hidden: list[str]


def frontier(board: Board) -> Frontier | None:
    one_machine = len(hardware(board)) <= 1
    counted = not one_machine and board.ranked["gflop"].notna().all()
    spent = "gflop" if counted else "seconds"
    ranked = board.ranked.dropna(subset=spent)
    shown = ranked[np.isfinite(ranked[merit := board.merit])]
    near = shown[merit] > shown[merit].max() - DEEPEST
    shown = shown[near & (near.cumsum() <= MOST_DOTS) | shown["featured"]]
    if shown.empty or board.exact:
        return None
    cost, quality = np.log10(shown[spent].clip(lower=LEAST_COST)), shown[merit]
    (least, most), (low, high) = _padded(cost, 0.25), _padded(quality, 1e-3 if board.blind else 0.1)

    def x(value: float) -> float:
        return round(LEFT + (RIGHT - LEFT) * (value - least) / (most - least), 1)

    def y(value: float) -> float:
        return round(BOTTOM - (BOTTOM - TOP) * (value - low) / (high - low), 1)

    dots = [
        Dot(x(c), y(row[merit]), int(row["rank"]), row["family"], row["label"])
        for c, row in zip(cost, shown.to_dict("records"), strict=True)
    ]
    first, *rest = sorted(dots)
    path, best = f"M{first.x} {first.y}", first.y
    for dot in rest:
        if dot.y < best:
            path, best = f"{path}H{dot.x}V{dot.y}", dot.y
    subs = (1, 2, 5) if most - least < 2 else (1,)
    ticks = LogLocator(subs=subs, numticks=12).tick_values(10**least, 10**most)
    levels = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high)
    return Frontier(
        dots[::-1],
        "GFLOP" if counted else "Seconds",
        f"{path}H{RIGHT}" if one_machine or counted else None,
        [(x(math.log10(s)), f"{s:g}") for s in ticks if least <= math.log10(s) <= most],
        [(y(level), f"{level:.4g}") for level in levels if low <= level <= high],
        ranked["label"].drop(shown.index).tolist(),
    )


def _padded(values: "np.typing.ArrayLike", least: float) -> tuple[float, float]:
    low, high = float(np.min(values)), float(np.max(values))
    margin = max(0.08 * (high - low), least)
    return low - margin, high + margin
