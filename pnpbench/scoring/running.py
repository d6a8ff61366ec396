"""The estimate as the chain goes, for the curves."""

import math

import torch
from torch import Tensor

from pnpbench.scoring.moments import over_chains, wide_type

CURVE_RATIO = 50 ** (1 / 11)  # between one point's NFE and the next
CURVE_SPAN = 50
CURVE_START = 10


def curve_points(budget: int) -> list[int]:
    """The first step, then evenly in log NFE from at most CURVE_START, short of the budget."""
    count = math.ceil(math.log(max(CURVE_SPAN, budget / CURVE_START), CURVE_RATIO) - 1e-9)
    return sorted({max(1, round(budget / CURVE_RATIO**k)) for k in range(1, count + 1)} | {1})


class RunningMean:
    """At each of a few NFE counts n, the mean of the draws made between burn_in·n and n."""

    def __init__(self, first: Tensor, budget: int, burn_in: float) -> None:
        self.due = curve_points(budget)
        self.burn_in = burn_in
        self.count = 0
        self.total = torch.zeros_like(first[0], dtype=wide_type(first))
        self.starts: dict[int, tuple[int, Tensor]] = {}

    def add(self, x: Tensor, nfe: int) -> tuple[Tensor, int] | None:
        """Take the draw that ended at `nfe`; if a point is due, return its mean and count."""
        if beginning := [n for n in self.due if n not in self.starts and nfe > self.burn_in * n]:
            self.starts |= dict.fromkeys(beginning, (self.count, self.total.clone()))
        self.count += len(x)
        self.total += over_chains(x)
        start = None
        while self.due and nfe >= self.due[0]:
            start = self.starts.pop(self.due.pop(0))
        if start is None:
            return None
        count = self.count - start[0]
        return ((self.total - start[1]) / count).float(), count
