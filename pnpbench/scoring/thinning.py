"""Fixed numbers of draws, evenly spaced in NFE from the end of burn-in to the budget."""

import math

import torch
from torch import Tensor

from pnpbench.model.independent import SCORED_SAMPLES

SUBSET = 100
ENSEMBLE = SCORED_SAMPLES


def _due(x: Tensor, taken: int, spacings: float, most: int) -> Tensor:
    """This step's draws to take, once that many spacings have passed. The chains take turns."""
    wanted = min(math.ceil(spacings - 1e-9), most, taken + len(x))
    return x[[turn % len(x) for turn in range(taken, wanted)]]


class SubsetMean:
    """The mean of SUBSET draws, for the artefact check."""

    def __init__(self, first: Tensor, first_nfe: float, budget: int) -> None:
        self.first_nfe = first_nfe
        self.spacing = (budget - first_nfe) / SUBSET
        self.count = 0
        self.total = torch.zeros_like(first[0])

    def add(self, x: Tensor, nfe: int) -> None:
        for draw in _due(x, self.count, (nfe - self.first_nfe) / self.spacing, SUBSET):
            self.total += draw
            self.count += 1

    def mean(self) -> Tensor:
        return self.total / self.count


class Ensemble:
    """`size` samples, or fewer if the chain makes too few."""

    def __init__(self, first_nfe: float, budget: int, size: int) -> None:
        self.first_nfe, self.size = first_nfe, size
        self.spacing = (budget - first_nfe) / size
        self.kept: list[Tensor] = []

    def add(self, x: Tensor, nfe: int) -> None:
        self.kept += _due(x, len(self.kept), (nfe - self.first_nfe) / self.spacing, self.size)
