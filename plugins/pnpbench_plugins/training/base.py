"""The recipe for `base`."""

from typing import Literal

import numpy as np
import torch
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor, nn

from pnpbench import Dataset, Image
from pnpbench_plugins.datasets.fluorescence import Fluorescence
from pnpbench_plugins.datasets.photographs import BSDSTrain
from pnpbench_plugins.networks.base import DEPTHS, WIDTHS, BaseNet
from pnpbench_plugins.training.denoising import ImageRecipe
from pnpbench_plugins.training.noise import like, wide_levels
from pnpbench_plugins.training.patches import draw_patches
from pnpbench_plugins.training.scenes import varied
from pnpbench_plugins.training.stripes import stripes

SATURATION = 6.0  # the σ beyond which the error no longer grows
SMALL_ERROR = 1e-3  # a fifth of a photograph's, so that blank patches do not take over


class WideScenes(ImageRecipe):
    """The backbone of `base`, on colour and grey, with dark scenes, stars and square roots."""

    grey: Literal[False] = False
    grey_share: float = Field(0.2, ge=0, le=1)
    """The share of steps that are taken on grey patches."""
    repeats: PositiveInt = 4
    """How often BSDS counts. At 1, nearly half of all patches are Urban100's façades."""

    def architecture(self) -> nn.Module:
        return BaseNet()

    def public_sets(self) -> list[Dataset]:
        return [*super().public_sets(), Fluorescence(split="train")]

    def views(self, dataset: Dataset, image: Image) -> list[Tensor]:
        views = super().views(dataset, image)
        return views + views[:1] * (self.repeats - 1) if isinstance(dataset, BSDSTrain) else views

    def patches(self, images: list[Tensor], rng: np.random.Generator) -> Tensor:
        grey = rng.random() < self.grey_share
        usable = [image for image in images if grey or len(image) == 3]
        patches = draw_patches(usable, self.batch, self.patch, rng, grey)
        return torch.stack([varied(patch, rng) for patch in patches])


class Base(WideScenes):
    """`base`, for σ from 1/255 to 80."""

    name = "base"
    revision = 1

    steps: PositiveInt = 9000
    batch: PositiveInt = 20
    lr: PositiveFloat = 0.008
    power: float = Field(1.0, gt=0, le=1)
    """On each patch's squared error. Below 1, busy patches leave more effort for smooth ones."""
    striped: float = Field(0.17, ge=0, le=1)
    """The share of patches that get stripes, of which the target keeps only part. A denoiser that
    keeps stripes whole lets them last for ever in a chain, once noise has hinted at them."""
    widths: tuple[PositiveInt, ...] = WIDTHS
    depths: tuple[PositiveInt, ...] = DEPTHS
    """For trials: the denoiser takes only the default shape."""

    def architecture(self) -> nn.Module:
        return BaseNet(self.widths, self.depths)

    def loss(self, network: nn.Module, clean: Tensor, rng: np.random.Generator) -> Tensor:
        sigma = like(wide_levels(len(clean), rng), clean).view(-1, 1, 1, 1)
        noisy = clean + sigma * like(rng.standard_normal(clean.shape, np.float32), clean)
        clean = clean.clone()
        for i in rng.choice(len(clean), round(self.striped * len(clean)), replace=False).tolist():
            added, kept = (like(s, clean) for s in stripes(clean.shape[1:], float(sigma[i]), rng))
            noisy[i] += (clean[i] + added).clamp(0, 1) - clean[i]
            clean[i] = (clean[i] + kept).clamp(0, 1)
        # The error grows about as σ does, so this weighs all levels alike.
        errors = (network(noisy, sigma) - clean).square() * (1 / sigma + 1 / SATURATION)
        return ((errors.mean((1, 2, 3)) + SMALL_ERROR) ** self.power).mean()
