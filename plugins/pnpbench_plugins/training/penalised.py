"""Denoising with a penalty on a Jacobian's spectral norm."""

from abc import abstractmethod

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor, nn

from pnpbench_plugins.training.denoising import GaussianRecipe
from pnpbench_plugins.training.noise import gaussian_pair, like


class PenalisedRecipe(GaussianRecipe):
    """The loss gains a penalty on norms above `bound`, which is dear, and so sees few patches.

    They keep their size: on smaller crops, a network learns to obey only near its padded edges.
    """

    steps: PositiveInt = 700
    batch: PositiveInt = 5
    patch: PositiveInt = 64
    lr: PositiveFloat = 0.002
    sigma_min: PositiveFloat = 10.0
    sigma_max: PositiveFloat = 60.0
    penalty: PositiveFloat = 0.02
    bound: PositiveFloat = 0.9
    penalty_batch: PositiveInt = 2
    lanczos_steps: int = Field(10, ge=2)

    @abstractmethod
    def excess(self, network: nn.Module, clean: Tensor, rng: np.random.Generator) -> Tensor:
        """What `penalty` multiplies."""

    def noise_shares(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Chains also visit images with less noise than the denoiser is told of."""
        return rng.uniform(0, 1.5, count).clip(max=1)

    def visited(self, clean: Tensor, rng: np.random.Generator) -> tuple[Tensor, Tensor, Tensor]:
        """Images like a chain's, their σ, and noise to start a search from."""
        noisy, sigma = gaussian_pair(clean, self.sigma_min, self.sigma_max, rng)
        share = like(self.noise_shares(len(clean), rng), clean).view(sigma.shape)
        return clean.lerp(noisy, share), sigma, like(rng.standard_normal(clean.shape), clean)

    def loss(self, network: nn.Module, clean: Tensor, rng: np.random.Generator) -> Tensor:
        return self.penalty * self.excess(network, clean, rng) + super().loss(network, clean, rng)
