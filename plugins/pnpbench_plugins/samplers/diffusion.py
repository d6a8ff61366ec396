"""What the diffusion samplers share: their noise levels, and the reverse step between two."""

import math
from itertools import pairwise
from typing import Self

import numpy as np
from pydantic import PositiveFloat, model_validator
from torch import Generator, Tensor

from pnpbench import IndependentSampler, Kernel, Posterior, Range

SAMPLES = Range(4, 120)  # below 19 there is no CRPS, so only a search for PSNR goes there


def descent(start: float, end: float, count: int) -> list[tuple[float, float]]:
    """`count` pairs (s, s′): levels even in s^(1/7), as in EDM, and a last s′ of 0."""
    levels = np.linspace(start ** (1 / 7), end ** (1 / 7), count) ** 7
    return list(pairwise([*levels.tolist(), 0.0]))


def reverse_step(x: Tensor, d: Tensor, s: float, lower: float, rng: Generator) -> Tensor:
    """The reverse SDE from level s to `lower`, solved exactly with D held at d."""
    kept = (lower / s) ** 2
    return d.lerp(x, kept).add_(Kernel.normal(x, rng), alpha=lower * math.sqrt(1 - kept))


class DiffusionSampler(IndependentSampler):
    unused_settings = ("burn_in", "sigma", "rho", "beta")

    start: PositiveFloat = 79.0
    """The first noise level, on the scale of x."""
    end: PositiveFloat = 0.005
    """The last one."""

    @model_validator(mode="after")
    def _levels_fall(self) -> Self:
        if self.end > self.start:
            raise ValueError(f"end = {self.end} is above start = {self.start}")
        return self

    def noised_guess(self, noise: Tensor, target: Posterior) -> Tensor:
        """At the authors' `start` this is pure noise. A short run does better from a lower one."""
        return target.problem.start() + self.start * noise
