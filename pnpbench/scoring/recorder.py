"""What is remembered of a chain with no truth in sight. It does not grow with the chain."""

from typing import ClassVar, Literal

import torch
from torch import Tensor

from pnpbench.scoring.moments import Moments, MultiscaleMoments
from pnpbench.scoring.observer import Step
from pnpbench.scoring.panel import Panel
from pnpbench.scoring.thinning import Ensemble
from pnpbench.scoring.traces import Traces

Histories = Literal["none", "panel", "all"]
Bounds = tuple[Tensor, Tensor]
LATE = 0.75


class Recorder:
    """Samples give the moments. Mixing is read from what the chain carries."""

    SAVED: ClassVar[tuple[str, ...]] = (
        *("kept", "last", "moments", "means", "sample_range", "carried_range"),
        *("traces", "panel", "ensemble"),
    )
    last: Tensor
    moments: MultiscaleMoments

    def __init__(self, samples: int = 0, histories: Histories = "none") -> None:
        """It keeps that many evenly spaced samples. `all` adds the extreme pixels to the panel."""
        self._samples, self._histories = samples, histories
        self.kept = 0
        """The steps after burn-in."""
        self.means: Moments | None = None
        self.sample_range: Bounds | None = None
        """Over the last quarter."""
        self.carried_range: Bounds | None = None
        self.traces: Traces | None = None
        self.panel: Panel | None = None
        self.ensemble: Ensemble | None = None

    def add(self, step: Step) -> None:
        if not step.span:
            return
        if not self.kept:
            self._begin(step, *step.span)
        (sample, mean), (first, end) = step.draw, step.span
        late = step.nfe > first + LATE * (end - first)
        self.kept += 1
        self.last = sample
        self.moments.add(sample)
        if self.means and mean is not None:
            self.means.add(mean)
        self.sample_range = _widened(self.sample_range if late else None, sample)
        if step.carried is not sample:
            self.carried_range = _widened(self.carried_range if late else None, step.carried)
        for history in filter(None, (self.panel, self.traces)):
            history.add(step.carried)
        if self.ensemble:
            self.ensemble.add(sample, step.nfe)

    def _begin(self, step: Step, first_nfe: int, end: int) -> None:
        sample, mean = step.draw
        self.last, self.moments = sample, MultiscaleMoments(sample)
        self.means = None if mean is None else Moments(mean)
        self.panel = Panel(sample) if self._histories != "none" else None
        self.traces = Traces(sample) if self._histories == "all" else None
        self.ensemble = Ensemble(first_nfe, end, self._samples) if self._samples else None

    def mean(self) -> Tensor:
        return (self.means or self.moments.levels[0]).mean()

    def std(self) -> Tensor:
        return self.moments.levels[0].std()

    def late_spreads(self) -> list[Tensor]:
        """Each pixel's range over the last quarter, in the samples and in what is carried."""
        ranges = filter(None, [self.sample_range, self.carried_range])
        return [highest - lowest for lowest, highest in ranges if lowest is not highest]


def _widened(bounds: Bounds | None, x: Tensor) -> Bounds:
    return (torch.minimum(bounds[0], x), torch.maximum(bounds[1], x)) if bounds else (x, x)
