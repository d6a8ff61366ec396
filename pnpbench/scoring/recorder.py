"""Everything that is remembered of a chain. Its size does not depend on the chain's length."""

import torch
from torch import Tensor

from pnpbench.model.sampler import Draw
from pnpbench.scoring.coverage import Coverage
from pnpbench.scoring.moments import Moments, MultiscaleMoments
from pnpbench.scoring.panel import Panel
from pnpbench.scoring.thinning import Ensemble, SubsetMean
from pnpbench.scoring.traces import Traces


class Recorder:
    """Made at the first draw after burn-in, and fed that draw and every later one.

    Samples give the moments and scores. Mixing is read from what the chain carries.
    """

    # A recorder from a checkpoint of format 1 lacks these.
    ensemble: Ensemble | None = None
    panel: Panel | None = None
    carried_range: tuple[Tensor, Tensor] | None = None
    """As `lowest` and `highest` are for the samples, where the chain carries something else."""

    def __init__(
        self,
        first: Draw,
        first_nfe: float,
        budget: int,
        truth: Tensor | None,
        mixes: bool = True,
        scored: bool = False,
    ) -> None:
        """Without the truth it keeps only the moments, and the ensemble if that is to be `scored`.
        Independent runs have no mixing."""
        sample, diagnose = first.sample, truth is not None
        self.steps = 0
        self.last = sample
        self.moments = MultiscaleMoments(sample)
        self.means = None if first.mean is None else Moments(first.mean)
        self.late_nfe = first_nfe + 0.75 * (budget - first_nfe)
        self.lowest = self.highest = sample
        self.traces = Traces(sample) if diagnose and mixes else None
        self.panel = Panel(sample) if diagnose and mixes else None
        self.subset = SubsetMean(sample, first_nfe, budget) if diagnose else None
        self.ensemble = Ensemble(first_nfe, budget) if diagnose or scored else None
        self.coverage = Coverage(truth) if truth is not None else None

    def add(self, draw: Draw, carried: Tensor, nfe: int) -> None:
        sample, late = draw.sample, nfe > self.late_nfe
        self.steps += 1
        self.last = sample
        self.moments.add(sample)
        if self.means and draw.mean is not None:
            self.means.add(draw.mean)
        self.lowest, self.highest = _widened((self.lowest, self.highest) if late else None, sample)
        if carried is not sample:
            self.carried_range = _widened(self.carried_range if late else None, carried)
        if self.panel:
            self.panel.add(carried)
        elif carried is not sample:
            self.traces = None  # format 1 traced the samples, and the two cannot be joined
        if self.traces:
            self.traces.add(carried)
        if self.subset:
            self.subset.add(averaged(draw), nfe)
        if self.ensemble:
            self.ensemble.add(sample, nfe)
        if self.coverage:
            self.coverage.add(sample)

    def mean(self) -> Tensor:
        return (self.means or self.moments.levels[0]).mean()

    def late_spreads(self) -> list[Tensor]:
        """Each pixel's range over the last quarter, in the samples and in what is carried."""
        ranges = filter(None, [(self.lowest, self.highest), self.carried_range])
        return [highest - lowest for lowest, highest in ranges if lowest is not highest]


def _widened(bounds: tuple[Tensor, Tensor] | None, x: Tensor) -> tuple[Tensor, Tensor]:
    return (torch.minimum(bounds[0], x), torch.maximum(bounds[1], x)) if bounds else (x, x)


def averaged(draw: Draw) -> Tensor:
    """The part of a draw that goes into the estimate."""
    return draw.sample if draw.mean is None else draw.mean
