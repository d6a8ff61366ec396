"""A chain on the noisy image, which is what a denoiser's score describes."""

import math
from typing import Any, Self

import torch
from pydantic import Field, PositiveFloat, PrivateAttr, field_validator
from torch import Generator, Tensor

from pnpbench import Draw, Posterior, Sampler
from pnpbench_plugins.samplers.limiter import Limiter

LEAST_VARIANCE = 0.5  # in counts; below it a Gaussian is no likeness of a Poisson law
LARGEST_PULL = 1.8  # at 2, a step would overshoot by as much as it corrects
NOISE_SHARE = 0.6  # 1 − 0.6·t is close to √(1 − t)
PROBE_EVERY = 25
PROBE_SIZE = 0.1

State = dict[str, Any]


class LatentLangevin(Sampler):
    """d = D(z, σ), then z ← d + ξ + σ²·S·αAᵀ((y − αA(d + 0.6ξ)) / αAd). Not from the paper.

    z is the image with noise of level σ, ξ = σ(Zₖ + Zₖ₊₁)/√2, and S is a `Limiter`. The estimate
    is the mean of d. It is approximate: docs/methods.md has the derivation.
    """

    name = "latent-langevin"
    search = {"sigma": 1.35, "cooling": 2.5}

    nfe: int = Field(300, ge=4)
    """The budget of denoiser calls, shared by all chains."""
    burn_in: float = Field(0.15, ge=0, lt=1)
    """The share of the budget whose samples are discarded."""
    sigma: PositiveFloat = 30.0
    """The noise level of z, in 1/255."""
    cooling: float = Field(0.01, ge=0, lt=1)
    """The share by which ξ is made smaller. A network drifts if it gets more noise than σ."""
    variance_floor: PositiveFloat = 0.4
    """The least variance of a count, as a share of the count at which a typical photon lands."""

    _floor: float = PrivateAttr()
    _limiter: Limiter = PrivateAttr()

    @field_validator("rho")
    @classmethod
    def _prior_has_no_weight(cls, rho: float) -> float:
        if rho != 1:
            raise ValueError("latent-langevin needs rho = 1; vary sigma instead")
        return rho

    def prepare(self, target: Posterior) -> Self:
        prepared, problem = super().prepare(target), target.problem
        counts = problem.expected(problem.start())
        typical = float(counts.square().mean() / counts.mean().clamp_min(1e-30))
        prepared._floor = max(self.variance_floor * typical, LEAST_VARIANCE)
        ceiling = LARGEST_PULL * prepared._floor / (problem.alpha * target.level) ** 2
        prepared._limiter = Limiter(problem.operator, ceiling)
        return prepared

    def init(self, x: Tensor, target: Posterior, rng: Generator) -> State:
        return {"d": x, "noise": self.normal(x, rng), "steps": 0}

    def step(self, state: State, target: Posterior, rng: Generator) -> State:
        before, noise = state["d"], self.normal(state["d"], rng)
        xi = (noise + state["noise"]).mul_((1 - self.cooling) * target.level / math.sqrt(2))
        z = self._pull(before, xi, target).add_(before).add_(xi)
        d = target.prior.denoise(z, target.level)
        probing = state["steps"] % PROBE_EVERY == 0
        return {
            "d": d,
            "change": d - before,
            "noise": noise,
            "variance": self._variance(z, d, target, rng) if probing else state["variance"],
            "steps": state["steps"] + 1,
        }

    def draw(self, state: State, target: Posterior, rng: Generator) -> Draw:
        """d, plus Var[x | z] in the shape of d's last change, which lies where D is unsure."""
        change = state["change"]
        scale = (state["variance"] / _image_mean(change.square()).clamp_min(1e-20)).sqrt()
        signed = scale * self.normal(scale, rng).sign()
        return Draw(torch.addcmul(state["d"], signed, change).clamp_(0, 1), state["d"])

    def _pull(self, d: Tensor, xi: Tensor, target: Posterior) -> Tensor:
        problem = target.problem
        clean, noise = problem.operator.forward(torch.cat([d, xi])).chunk(2)
        expected = problem.alpha * clean + problem.background
        residual = (problem.counts - expected).sub_(noise, alpha=NOISE_SHARE * problem.alpha)
        weighted = residual.div_(expected.add_(target.beta).clamp_min_(self._floor))
        return self._limiter(problem.operator.adjoint(weighted)) * (problem.alpha * target.level**2)

    def _variance(self, z: Tensor, d: Tensor, target: Posterior, rng: Generator) -> Tensor:
        """The mean of Var[x | z] = σ²·∂D/∂z over each image, by one random difference."""
        probe = self.normal(z, rng)
        moved = target.prior.denoise(z + PROBE_SIZE * target.level * probe, target.level)
        return _image_mean(probe * (moved - d)).clamp_min(0) * (target.level / PROBE_SIZE)


def _image_mean(x: Tensor) -> Tensor:
    return x.mean((1, 2, 3), keepdim=True)
