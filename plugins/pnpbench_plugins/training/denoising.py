"""Recipes for plain denoisers, and what the other recipes take from them."""

from pathlib import Path
from typing import ClassVar, Literal

import numpy as np
import torch
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor, nn

from pnpbench import Dataset, Image, InputError, TaskPath, toolkit
from pnpbench_plugins.datasets.fluorescence import Fluorescence
from pnpbench_plugins.datasets.folder import Folder
from pnpbench_plugins.datasets.lidc import LIDC, TCGA
from pnpbench_plugins.datasets.photographs import T91, BSDSTrain, Urban100
from pnpbench_plugins.datasets.shaping import scaled
from pnpbench_plugins.networks.base import BaseNet
from pnpbench_plugins.networks.constructions import CONSTRUCTIONS
from pnpbench_plugins.networks.lite import LiteNet
from pnpbench_plugins.pretrained import bundled
from pnpbench_plugins.training.colouring import in_colour
from pnpbench_plugins.training.noise import gaussian_pair, like
from pnpbench_plugins.training.trainer import NetworkRecipe

# Shrinking makes a photograph busier, rids a micrograph of its own noise, and stands in for
# patients of other sizes.
SCALES = {
    "bsds-train": (1, 0.7),
    "fluorescence": (1 / 2, 1 / 3, 1 / 4),
    **dict.fromkeys(("lidc", "tcga"), (3 / 8, 7 / 16, 1 / 2, 9 / 16, 5 / 8)),
}
COLOUR_ONLY = ("lite", "gs-lite")
ROOTED_SLICES = 0.3  # for `root-langevin`


class ImageRecipe(NetworkRecipe):
    """Trains on the public training sets or a folder, from scratch or from earlier weights."""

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
        return bundled("lite-grey" if self.grey and self.parent in COLOUR_ONLY else self.parent)

    def origin(self) -> Path | None:
        return self.start()

    def network(self) -> nn.Module:
        network = self.architecture()
        if start := self.start():
            toolkit.load_strictly(network, toolkit.read_weights(start), start)
        return network

    def public_sets(self) -> list[Dataset]:
        sets: list[Dataset] = [cls(crop=None, grey=self.grey) for cls in (BSDSTrain, Urban100, T91)]
        return [*sets, Fluorescence(split="train")] if self.grey else sets

    def training_sets(self) -> list[Dataset]:
        return [Folder(path=self.data, grey=self.grey)] if self.data else self.public_sets()

    def views(self, dataset: Dataset, image: Image) -> list[Tensor]:
        if not self.data:
            views = [scaled(image.pixels, scale) for scale in SCALES.get(dataset.name, (1,))]
            return [torch.from_numpy(view) for view in views if min(view.shape[1:]) >= self.patch]
        if len(image.pixels) < self.channels:
            raise InputError(f"{image.name} is grey: remove it, or set grey = true")
        return super().views(dataset, image)


class GaussianRecipe(ImageRecipe):
    sigma_min: PositiveFloat = 2.0
    sigma_max: PositiveFloat = 100.0

    def target(self, clean: Tensor, noisy: Tensor, sigma: Tensor) -> Tensor:
        return clean

    def size(self, error: Tensor) -> Tensor:
        return error.square().mean()

    def loss(self, network: nn.Module, clean: Tensor, rng: np.random.Generator) -> Tensor:
        noisy, sigma = gaussian_pair(clean, self.sigma_min, self.sigma_max, rng)
        denoised = CONSTRUCTIONS[self.construction](network, noisy, sigma)
        # The error grows about as σ does, so this weighs all levels alike.
        return self.size((denoised - self.target(clean, noisy, sigma)) / sigma.sqrt())


class Lite(GaussianRecipe):
    """The colour weights of `lite`, grown from the grey ones."""

    name = "lite"
    revision = 1

    steps: PositiveInt = 17_000
    lr: PositiveFloat = 0.01

    def origin(self) -> Path | None:
        return self.init if self.init or self.grey else bundled("lite-grey")

    def network(self) -> nn.Module:
        if self.init or self.grey:
            return super().network()
        grey, path = LiteNet(1), bundled("lite-grey")
        toolkit.load_strictly(grey, toolkit.read_weights(path), path)
        return in_colour(grey)


class LiteGrey(GaussianRecipe):
    """The grey weights of `lite`."""

    name = "lite-grey"
    revision = 1

    steps: PositiveInt = 16_000
    grey: bool = True


class Slices(ImageRecipe):
    """The training patients of LIDC and TCGA."""

    grey: bool = True

    def public_sets(self) -> list[Dataset]:
        return [cls(split="train", size=512) for cls in (LIDC, TCGA)]

    def views(self, dataset: Dataset, image: Image) -> list[Tensor]:
        """LIDC has thirty slices of each patient, and TCGA one."""
        return super().views(dataset, image) * (8 if isinstance(dataset, TCGA) else 1)

    def patches(self, images: list[Tensor], rng: np.random.Generator) -> Tensor:
        clean = super().patches(images, rng)
        # Twelve patients are few: varied contrast keeps the network from learning their densities.
        gain = like(rng.uniform(0.85, 1.15, (len(clean), 1, 1, 1)), clean)
        power = like(np.where(rng.random(gain.shape) < ROOTED_SLICES, 0.5, 1), clean)
        return (gain * clean).clamp(0, 1) ** power


class CTLite(Slices, GaussianRecipe):
    """`ct-lite`, from the grey `lite`."""

    name = "ct-lite"
    revision = 1
    parent = "lite-grey"

    steps: PositiveInt = 6000
    lr: PositiveFloat = 0.005
    sigma_max: PositiveFloat = 60.0


class CTBase(Slices, GaussianRecipe):
    """`ct-base`, from `base`."""

    name = "ct-base"
    revision = 1
    parent = "base"

    steps: PositiveInt = 4000
    lr: PositiveFloat = 0.003
    sigma_max: PositiveFloat = 40.0

    def architecture(self) -> nn.Module:
        return BaseNet()
