"""Images drawn from a known prior, so that a sampler's posterior can be checked."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import ClassVar

import numpy as np
import torch
from pydantic import Field, NonNegativeInt

from pnpbench import Dataset, Image, Problem, Reference
from pnpbench_plugins.exact import gaussian, mixture, reference_chain
from pnpbench_plugins.operators.identity import IdentityMap


class DrawnImages(Dataset):
    shareable = True
    power: ClassVar[int] = 1
    """The image is a draw from the prior, raised to this."""

    count: int = Field(3, ge=1, le=10_000)
    size: int = Field(16, ge=2, le=48)
    seed: NonNegativeInt = 0

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> np.ndarray: ...

    def images(self) -> Iterator[Image]:
        for number in range(1, self.count + 1):
            pixels = self.draw(np.random.default_rng([self.seed, number])) ** self.power
            yield Image(f"draw-{number}", pixels[None].astype(np.float32))


class MixtureImages(DrawnImages):
    """Independent pixels from a Gaussian mixture. Under `identity`, quadrature solves it."""

    name = "exact-mixture"
    revision = 1
    denoiser = "exact-mixture"

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        return mixture.draw(rng, self.size)

    def reference(
        self, problem: Problem, sigma: float, rho: float, beta: float
    ) -> Reference | None:
        if not isinstance(problem.operator, IdentityMap):
            return None
        counts = problem.counts[0].cpu().double().numpy()
        beta += problem.background
        return mixture.posterior(counts, problem.alpha, sigma, rho, beta, self.power)


class GaussianImages(DrawnImages):
    """A correlated Gaussian field. Under any operator, a long reference chain solves it."""

    name = "exact-gaussian"
    revision = 1
    denoiser = "exact-gaussian"

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        return gaussian.draw(rng, self.size)

    def reference(self, problem: Problem, sigma: float, rho: float, beta: float) -> Reference:
        shape, pixels = problem.operator.shape, self.size**2
        impulses = torch.eye(pixels, device=problem.counts.device).view(pixels, *shape)
        matrix = problem.operator.forward(impulses).flatten(1).T.clamp_min(0)
        energy = reference_chain.poisson_gaussian_energy(
            problem.counts.flatten().cpu().double().numpy(),
            problem.alpha * matrix.cpu().double().numpy(),
            beta + problem.background,
            gaussian.MEAN,
            rho * gaussian.precision(self.size, self.size, sigma),
            self.power,
        )
        draws = reference_chain.sample(energy, pixels, np.random.default_rng(self.seed))
        return reference_chain.summarise(draws**self.power, shape)


class RootMixtureImages(MixtureImages):
    """The squares of `exact-mixture`, for a sampler that puts its prior on √x."""

    name = "exact-mixture-root"
    revision = 1
    denoiser = "exact-mixture-root"
    power = 2


class RootGaussianImages(GaussianImages):
    """The squares of `exact-gaussian`, for a sampler that puts its prior on √x."""

    name = "exact-gaussian-root"
    revision = 1
    denoiser = "exact-gaussian-root"
    power = 2
