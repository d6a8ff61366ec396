"""Recipes for the gradient-step denoisers of Hurault et al., at lite and published size."""

import copy
from typing import ClassVar

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor, nn

from pnpbench_plugins.networks.constructions import CONSTRUCTIONS, potential_gradient
from pnpbench_plugins.networks.drunet import DRUNet
from pnpbench_plugins.networks.lite import LiteNet, LogLiteNet
from pnpbench_plugins.training.denoising import GaussianRecipe, ImageRecipe
from pnpbench_plugins.training.noise import inverse_gamma_pair
from pnpbench_plugins.training.penalised import PenalisedRecipe
from pnpbench_plugins.training.spectral import hessian_extremes


class GSLite(GaussianRecipe):
    """`gs-lite`, from `lite`."""

    name = "gs-lite"
    parent: ClassVar[str | None] = "lite"
    construction = "gradient-step"

    steps: PositiveInt = 1500
    batch: PositiveInt = 8
    patch: PositiveInt = 64
    lr: PositiveFloat = 0.003
    sigma_min: PositiveFloat = 5.0
    sigma_max: PositiveFloat = 75.0


class ProxLite(PenalisedRecipe):
    """`prox-lite`, from `gs-lite`, with a penalty on ‖∇²g‖ above `bound`."""

    name = "prox-lite"
    parent: ClassVar[str | None] = "gs-lite"
    construction = "gradient-step"

    bound: PositiveFloat = 0.8
    """Under the published 0.9, since a short Lanczos run on a patch falls short of the norm."""
    relaxation: float = Field(0.88, gt=0, le=1)
    """A factor on g in the saved lite network. The penalty alone leaves the norm just over 1."""

    def export(self, network: nn.Module) -> dict[str, Tensor]:
        if isinstance(network, LiteNet):
            network = copy.deepcopy(network)
            for weight in network.tail.parameters():  # x − N(x) is linear in them
                weight.data.mul_(self.relaxation**0.5)
        return super().export(network)

    def norms(self, network: nn.Module, x: Tensor, sigma: Tensor, start: Tensor) -> Tensor:
        gradient = potential_gradient(network, x, sigma)
        return hessian_extremes(gradient, x, start, self.lanczos_steps).abs()


class BLite(ImageRecipe):
    """`b-lite`, from `lite`, on inverse-gamma noise."""

    name = "b-lite"
    parent: ClassVar[str | None] = "lite"
    construction = "bregman"

    steps: PositiveInt = 1500
    batch: PositiveInt = 8
    patch: PositiveInt = 64
    lr: PositiveFloat = 0.003
    level_max: float = Field(0.1, gt=0.001, le=0.25)
    """The highest 1/γ."""

    def architecture(self) -> nn.Module:
        return LogLiteNet(self.channels)

    def loss(self, network: nn.Module, clean: Tensor, rng: np.random.Generator) -> Tensor:
        noisy, level = inverse_gamma_pair(clean, self.level_max, rng)
        denoised = CONSTRUCTIONS[self.construction](network, noisy, level)
        return ((denoised - clean).square() / level.sqrt()).mean()


class GSDRUNet(GSLite):
    """The network of `gs-drunet`, from scratch. It needs a GPU."""

    name = "gs-drunet"
    parent = None

    steps: PositiveInt = 300_000
    batch: PositiveInt = 16
    patch: PositiveInt = 128
    sigma_min: PositiveFloat = 1.0
    sigma_max: PositiveFloat = 50.0

    def architecture(self) -> nn.Module:
        return DRUNet(self.channels, nn.ELU)


class ProxDRUNet(ProxLite):
    """The network of `prox-drunet`, from scratch or from `init`. It needs a GPU."""

    name = "prox-drunet"
    parent = None

    steps: PositiveInt = 100_000
    bound: PositiveFloat = 0.9
    relaxation: float = Field(1.0, ge=1, le=1)

    def architecture(self) -> nn.Module:
        return DRUNet(self.channels, nn.Softplus)


class BDRUNet(BLite):
    """The network of `b-drunet`, from scratch. It needs a GPU."""

    name = "b-drunet"
    parent = None

    steps: PositiveInt = 300_000
    batch: PositiveInt = 16
    patch: PositiveInt = 128

    def architecture(self) -> nn.Module:
        return DRUNet(self.channels, nn.Softplus)
