"""Recipes for the firmly non-expansive denoiser of Pesquet et al."""

from typing import ClassVar

import numpy as np
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor, nn

from pnpbench_plugins.networks.dncnn import DnCNN
from pnpbench_plugins.training.penalised import PenalisedRecipe
from pnpbench_plugins.training.spectral import jacobian_norm


class LMMOLite(PenalisedRecipe):
    """`lmmo-lite`, from `lite`, with a penalty on ‖∇(2D − I)‖ above `bound`."""

    name = "lmmo-lite"
    revision = 1
    parent: ClassVar[str | None] = "lite"

    steps: PositiveInt = 1200
    penalty: PositiveFloat = 0.2

    def excess(self, network: nn.Module, clean: Tensor, rng: np.random.Generator) -> Tensor:
        x, sigma, start = self.visited(clean[: self.penalty_batch], rng)
        x.requires_grad_()
        norms = jacobian_norm(2 * network(x, sigma) - x, x, start, self.lanczos_steps)
        return norms.clamp_min(self.bound).mean()


class LMMO(LMMOLite):
    """The network of `lmmo`, from scratch, for one noise level. It needs a GPU."""

    name = "lmmo"
    revision = 1
    parent = None

    steps: PositiveInt = 100_000
    sigma_min: PositiveFloat = 2.55
    sigma_max: PositiveFloat = 2.55

    def architecture(self) -> nn.Module:
        return DnCNN(self.channels)
