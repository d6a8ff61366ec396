"""The estimate as the chain goes, for the curves and the artefact check."""

import numpy as np
import torch
from torch import Tensor

from pnpbench.scoring.moments import over_chains, wide_type

CURVE_POINTS = 12
CURVE_SPAN = 50
SUBSET = 100


class RunningMean:
    """At each of a few NFE counts n, the mean of the draws made between burn_in·n and n."""

    def __init__(self, first: Tensor, budget: int, burn_in: float) -> None:
        points = np.geomspace(budget / CURVE_SPAN, budget, CURVE_POINTS)[:-1]
        self.due = sorted({round(point) for point in points.tolist()})
        self.burn_in = burn_in
        self.count = 0
        self.total = torch.zeros_like(first[0], dtype=wide_type(first))
        self.starts: dict[int, tuple[int, Tensor]] = {}

    def add(self, x: Tensor, nfe: int) -> tuple[Tensor, int] | None:
        """Take the draw that ended at `nfe`; if a point is due, return its mean and count."""
        for point in self.due:
            if point not in self.starts and nfe > self.burn_in * point:
                self.starts[point] = (self.count, self.total.clone())
        self.count += len(x)
        self.total += over_chains(x)
        start = None
        while self.due and nfe >= self.due[0]:
            start = self.starts.pop(self.due.pop(0))
        if start is None:
            return None
        count = self.count - start[0]
        return ((self.total - start[1]) / count).float(), count


class SubsetMean:
    """The mean of SUBSET draws, evenly spaced in NFE between `first_nfe` and the budget."""

    def __init__(self, first: Tensor, first_nfe: float, budget: int) -> None:
        self.first_nfe = first_nfe
        self.spacing = (budget - first_nfe) / SUBSET
        self.slot = 0
        self.count = 0
        self.total = torch.zeros_like(first[0])

    def add(self, x: Tensor, nfe: int) -> None:
        slot = min(int((nfe - self.first_nfe) / self.spacing + 1e-9), SUBSET)
        if slot > self.slot:
            self.slot = slot
            self.total += x[self.count % len(x)]
            self.count += 1

    def mean(self) -> Tensor:
        return self.total / self.count
