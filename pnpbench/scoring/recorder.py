"""Everything that is remembered of a chain. Its size does not depend on the chain's length."""

import torch
from torch import Tensor

from pnpbench.model.sampler import Draw
from pnpbench.scoring.coverage import Coverage
from pnpbench.scoring.moments import Moments, MultiscaleMoments
from pnpbench.scoring.running import SubsetMean
from pnpbench.scoring.traces import Traces


class Recorder:
    """Made at the first draw after burn-in, and fed that draw and every later one."""

    def __init__(self, first: Draw, first_nfe: float, budget: int, truth: Tensor | None) -> None:
        """Without the truth it keeps only the moments."""
        sample, diagnose = first.sample, truth is not None
        self.steps = 0
        self.last = sample
        self.moments = MultiscaleMoments(sample)
        self.means = None if first.mean is None else Moments(first.mean)
        self.late_nfe = first_nfe + 0.75 * (budget - first_nfe)
        self.lowest = self.highest = sample
        self.traces = Traces(sample) if diagnose else None
        self.subset = SubsetMean(sample, first_nfe, budget) if diagnose else None
        self.coverage = Coverage(truth) if truth is not None else None

    def add(self, draw: Draw, nfe: int) -> None:
        sample = draw.sample
        self.steps += 1
        self.last = sample
        self.moments.add(sample)
        if self.means and draw.mean is not None:
            self.means.add(draw.mean)
        if nfe <= self.late_nfe:
            self.lowest = self.highest = sample
        else:
            self.lowest = torch.minimum(self.lowest, sample)
            self.highest = torch.maximum(self.highest, sample)
        if self.traces:
            self.traces.add(sample)
        if self.subset:
            self.subset.add(averaged(draw), nfe)
        if self.coverage:
            self.coverage.add(sample)

    def mean(self) -> Tensor:
        return (self.means or self.moments.levels[0]).mean()


def averaged(draw: Draw) -> Tensor:
    """The part of a draw that goes into the estimate."""
    return draw.sample if draw.mean is None else draw.mean
