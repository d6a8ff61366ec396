"""Recipes for the gradient-step denoisers of Hurault et al., at lite and published size."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor, nn

from pnpbench_plugins.networks.constructions import CONSTRUCTIONS
from pnpbench_plugins.networks.drunet import DRUNet
from pnpbench_plugins.networks.logarithmic import LogBaseNet, LogLiteNet
from pnpbench_plugins.training.base import WideScenes
from pnpbench_plugins.training.denoising import GaussianRecipe, ImageRecipe
from pnpbench_plugins.training.noise import inverse_gamma_pair


class GSLite(GaussianRecipe):
    """`gs-lite`, from `lite`."""

    name = "gs-lite"
    revision = 1
    parent: ClassVar[str | None] = "lite"
    construction = "gradient-step"

    steps: PositiveInt = 1500
    batch: PositiveInt = 8
    patch: PositiveInt = 64
    lr: PositiveFloat = 0.003
    sigma_min: PositiveFloat = 5.0
    sigma_max: PositiveFloat = 75.0


class BLite(ImageRecipe):
    """`b-lite`, from `lite`, on inverse-gamma noise."""

    name = "b-lite"
    revision = 1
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


class BBase(WideScenes, BLite):
    """`b-base`, from `base`."""

    name = "b-base"
    revision = 1
    parent: ClassVar[str | None] = "base"

    grey: Literal[False] = False
    steps: PositiveInt = 1500
    batch: PositiveInt = 8
    patch: PositiveInt = 64
    lr: PositiveFloat = 0.0015

    def architecture(self) -> nn.Module:
        return LogBaseNet()


class GSDRUNet(GSLite):
    """The network of `gs-drunet`, from scratch. It needs a GPU."""

    name = "gs-drunet"
    revision = 1
    parent = None

    steps: PositiveInt = 300_000
    batch: PositiveInt = 16
    patch: PositiveInt = 128
    sigma_min: PositiveFloat = 1.0
    sigma_max: PositiveFloat = 50.0

    def architecture(self) -> nn.Module:
        return DRUNet(self.channels, nn.ELU)


class BDRUNet(BLite):
    """The network of `b-drunet`, from scratch. It needs a GPU."""

    name = "b-drunet"
    revision = 1
    parent = None

    steps: PositiveInt = 300_000
    batch: PositiveInt = 16
    patch: PositiveInt = 128

    def architecture(self) -> nn.Module:
        return DRUNet(self.channels, nn.Softplus)
