"""The Poisson likelihood for images that noise has taken out of the box."""

import math

from torch import Generator, Tensor

from pnpbench import Kernel, Problem

FLOOR_SHARE = 0.25  # of the count at which a typical photon lands
LEAST_FLOOR = 0.5


class FreeLikelihood:
    """Exact where the expected count is above a floor, and Gaussian below it, so that it is
    defined for any image and its curvature is bounded."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        counts = problem.expected(problem.start())
        typical = float(counts.square().mean() / counts.mean().clamp_min(1e-30))
        self.floor = max(FLOOR_SHARE * typical, LEAST_FLOOR)

    def misfit(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The counts less those expected, and their variance."""
        problem = self.problem
        expected = problem.operator.forward(x).mul(problem.alpha).add_(problem.background)
        return problem.counts - expected, expected.clamp_min_(self.floor)

    def score(self, x: Tensor) -> Tensor:
        residual, variance = self.misfit(x)
        return self.problem.operator.adjoint(residual.div_(variance).mul_(self.problem.alpha))

    def draw_near(
        self,
        centre: Tensor,
        radius: float,
        weight: float,
        steps: int,
        rng: Generator,
        pace: float = 1.0,
    ) -> Tensor:
        """From p(y | z)^weight·N(z; centre, radius²), by Langevin steps that begin at the centre.
        A `pace` below 1 shortens them, so that they stop short of that law.

        Each step averages two draws of noise (Leimkuhler and Matthews), so a few long steps have
        the variance that Euler's need a hundred short ones for.
        """
        stiffest = weight * (self.problem.alpha * self.problem.operator.norm) ** 2 / self.floor
        delta = pace / (stiffest + radius**-2)
        z, noise = centre, Kernel.normal(centre, rng)
        for _ in range(steps):
            fresh = Kernel.normal(z, rng)
            z = z.lerp(centre, delta / radius**2).add_(self.score(z), alpha=delta * weight)
            z, noise = z.add_(noise.add_(fresh), alpha=math.sqrt(delta / 2)), fresh
        return z
