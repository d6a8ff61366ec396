"""Recipes for plain denoisers, and what the other recipes take from them."""

from pathlib import Path
from typing import ClassVar, Literal

import numpy as np
import torch
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor, nn

from pnpbench import Dataset, InputError, TaskPath
from pnpbench.io.weights import load_strictly, read_weights
from pnpbench_plugins.datasets.folder import Folder
from pnpbench_plugins.datasets.lidc import LIDC
from pnpbench_plugins.datasets.photographs import BSDSTrain
from pnpbench_plugins.networks.constructions import CONSTRUCTIONS
from pnpbench_plugins.networks.lite import LiteNet
from pnpbench_plugins.pretrained import bundled
from pnpbench_plugins.training.colouring import in_colour
from pnpbench_plugins.training.noise import gaussian_pair, like
from pnpbench_plugins.training.trainer import NetworkRecipe


class ImageRecipe(NetworkRecipe):
    """Trains on BSDS or a folder, from scratch or from earlier weights."""

    parent: ClassVar[str | None] = None
    """The bundled network to start from."""

    grey: bool = False
    data: TaskPath | None = None
    """A folder of training images, in place of the default set."""
    init: TaskPath | None = None
    """Weights to start from, in place of the recipe's usual start."""

    @property
    def channels(self) -> Literal[1, 3]:
        return 1 if self.grey else 3

    def architecture(self) -> nn.Module:
        return LiteNet(self.channels)

    def start(self) -> Path | None:
        if self.init or not self.parent:
            return self.init
        return bundled("lite-grey" if self.grey and "lite-grey" not in self.parent else self.parent)

    def network(self) -> nn.Module:
        network = self.architecture()
        if start := self.start():
            load_strictly(network, read_weights(start), start)
        return network

    def datasets(self) -> list[Dataset]:
        return [BSDSTrain(crop=None, grey=self.grey)]

    def images(self) -> list[Tensor]:
        datasets = [Folder(path=self.data, grey=self.grey)] if self.data else self.datasets()
        images = [image for dataset in datasets for image in dataset.images()]
        for image in images:
            if len(image.pixels) != self.channels:
                raise InputError(f"{image.name} is grey: remove it, or set grey = true")
        return [torch.from_numpy(image.pixels) for image in images]


class GaussianRecipe(ImageRecipe):
    sigma_min: PositiveFloat = 2.0
    sigma_max: PositiveFloat = 100.0

    def loss(self, network: nn.Module, clean: Tensor, rng: np.random.Generator) -> Tensor:
        noisy, sigma = gaussian_pair(clean, self.sigma_min, self.sigma_max, rng)
        denoised = CONSTRUCTIONS[self.construction](network, noisy, sigma)
        # The error grows about as σ does, so this weighs all levels alike.
        return ((denoised - clean).square() / sigma).mean()


class Lite(GaussianRecipe):
    """The colour weights of `lite`, grown from the grey ones."""

    name = "lite"

    steps: PositiveInt = 17_000
    lr: PositiveFloat = 0.01

    def network(self) -> nn.Module:
        if self.init or self.grey:
            return super().network()
        grey, path = LiteNet(1), bundled("lite-grey")
        load_strictly(grey, read_weights(path), path)
        return in_colour(grey)


class LiteGrey(GaussianRecipe):
    """The grey weights of `lite`."""

    name = "lite-grey"

    steps: PositiveInt = 16_000
    grey: bool = True


class CTLite(GaussianRecipe):
    """`ct-lite`, on the training patients of LIDC."""

    name = "ct-lite"
    parent = "lite-grey"

    steps: PositiveInt = 5000
    lr: PositiveFloat = 0.005
    grey: bool = True
    sigma_max: PositiveFloat = 60.0

    def datasets(self) -> list[Dataset]:
        """Several magnifications stand in for patients of other sizes."""
        return [LIDC(split="train", size=size) for size in (192, 224, 256, 288, 320)]

    def loss(self, network: nn.Module, clean: Tensor, rng: np.random.Generator) -> Tensor:
        # Two patients are few: varied contrast keeps the network from learning their densities.
        gain = like(rng.uniform(0.85, 1.15, (len(clean), 1, 1, 1)), clean)
        return super().loss(network, (gain * clean).clamp(0, 1), rng)
