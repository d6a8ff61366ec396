"""Poisson inverse problems by plug-and-play ADMM."""

import torch
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor

from pnpbench import Baseline, Prior, Problem, Range
from pnpbench_plugins.baselines.richardson_lucy import attributed_counts, sensitivity

FLOOR = 1e-4  # a pixel at exactly 0 could never leave it


def poisson_prox(problem: Problem, centre: Tensor, penalty: float, x: Tensor, steps: int) -> Tensor:
    """argmin over x ≥ 0 of −log p(y | x) + penalty/2·‖x − centre‖², by EM steps from x.

    Each step solves a quadratic in every pixel, for any non-negative operator (De Pierro 1995).
    """
    linear = penalty * centre - sensitivity(problem)
    for _ in range(steps):
        counts = attributed_counts(problem, x.clamp_min(FLOOR))
        root = (linear.square() + 4 * penalty * counts).sqrt()
        # Two forms of one root; each is free of cancellation on its side.
        x = torch.where(linear >= 0, (linear + root) / (2 * penalty), 2 * counts / (root - linear))
    return x


class PIP(Baseline):
    """An optimiser that takes turns to fit the counts and to denoise (plug-and-play ADMM).

    x ← prox(v − u), v ← D(x + u, σ), u ← u + x − v, with λ = weight/σ² (Rond et al. 2016).
    """

    name = "pip"
    revision = 1
    default_denoiser = "lite"
    search = {
        "sigma": Range(10, 150),
        "weight": Range(0.2, 8),
        "iterations": Range(1, 40),  # on dark scenes it does best when stopped early
        "denoiser": ("lite", "prox-lite"),
    }
    first_trials = [{"sigma": 60.0, "weight": 1.15, "iterations": 3}]

    sigma: PositiveFloat = 50.0
    """The denoiser's noise level, in 1/255."""
    weight: PositiveFloat = 1.0
    """The weight of the prior."""
    iterations: PositiveInt = 12
    inner_iterations: PositiveInt = 10
    """EM steps in each likelihood update."""

    def solve(self, problem: Problem, prior: Prior) -> Tensor:
        sigma = self.sigma / 255
        x = v = problem.start()
        u = torch.zeros_like(x)
        for _ in range(self.iterations):
            x = poisson_prox(problem, v - u, self.weight / sigma**2, x, self.inner_iterations)
            v = prior.denoise(x + u, sigma)
            u = u + x - v
        return v
