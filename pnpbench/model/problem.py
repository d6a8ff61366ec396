"""What a method is given: counts y ~ Poisson(α·Ax + background), and never the true image."""

from dataclasses import dataclass, field

from torch import Tensor

from pnpbench.model.operator import LinearMap

START_FLOOR = 0.01


@dataclass(frozen=True)
class Problem:
    counts: Tensor
    """Photon counts as float32, with a leading batch axis of 1."""
    operator: LinearMap
    alpha: float
    background: float = 0.0
    """Expected counts a pixel that do not come from the image."""
    guess: Tensor | None = field(default=None, kw_only=True)
    """A 1×C×H×W image to start from, in place of the operator's first guess."""

    @property
    def mean_count(self) -> float:
        return float(self.counts.cpu().double().mean())

    def measured(self) -> Tensor:
        """The unbiased estimate of Ax."""
        return (self.counts - self.background) / self.alpha

    def expected(self, x: Tensor) -> Tensor:
        """The counts that x would give on average."""
        # An FFT's rounding can leave Ax just below zero.
        return self.operator.forward(x).clamp_min(0).mul_(self.alpha).add_(self.background)

    def likelihood_score(self, x: Tensor, beta: float) -> Tensor:
        """∇ log p(y | x) = α·Aᵀ(y / (α·Ax + background + β) − 1)."""
        ratio = self.counts / self.expected(x).add_(beta)
        return self.operator.adjoint(ratio.sub_(1).mul_(self.alpha))

    def start(self) -> Tensor:
        """The first guess, strictly inside the box."""
        guess = self.operator.first_guess(self.measured()) if self.guess is None else self.guess
        return guess.clamp(START_FLOOR, 1 - START_FLOOR)
