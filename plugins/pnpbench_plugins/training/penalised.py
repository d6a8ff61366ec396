"""Denoising with a penalty on a Jacobian's spectral norm."""

from abc import abstractmethod

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor, nn

from pnpbench_plugins.training.denoising import GaussianRecipe
from pnpbench_plugins.training.noise import gaussian_pair, like


class PenalisedRecipe(GaussianRecipe):
    """loss + penalty·max(norm, bound). The norm is dear, so it sees only a few of the patches.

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
    def norms(self, network: nn.Module, x: Tensor, sigma: Tensor, start: Tensor) -> Tensor: ...

    def loss(self, network: nn.Module, clean: Tensor, rng: np.random.Generator) -> Tensor:
        crops = clean[: self.penalty_batch]
        noisy, sigma = gaussian_pair(crops, self.sigma_min, self.sigma_max, rng)
        # Chains also visit images with less noise than the denoiser is told of.
        share = like(rng.uniform(0, 1.5, sigma.shape).clip(max=1), crops)
        x = crops.lerp(noisy, share).requires_grad_()
        norms = self.norms(network, x, sigma, like(rng.standard_normal(x.shape), x))
        return super().loss(network, clean, rng) + self.penalty * norms.clamp_min(self.bound).mean()
