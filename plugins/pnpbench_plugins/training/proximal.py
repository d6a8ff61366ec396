"""Recipes for proximal denoisers (Hurault et al. 2022): gradient steps with ‖∇²g‖ below 1."""

import copy
from functools import lru_cache
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np
import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor, nn
from torch.nn import functional

from pnpbench import InputError, TaskPath, toolkit
from pnpbench_plugins.networks.constructions import potential_gradient
from pnpbench_plugins.networks.drunet import DRUNet
from pnpbench_plugins.networks.lite import LiteNet
from pnpbench_plugins.pretrained import bundled
from pnpbench_plugins.training.base import WideScenes
from pnpbench_plugins.training.curvature import hessian_at
from pnpbench_plugins.training.denoising import Slices
from pnpbench_plugins.training.penalised import PenalisedRecipe
from pnpbench_plugins.training.spectral import dot, extremes, transpose

# A good denoiser has most eigenvalues just under 1, and a thin tail of negative ones at edges.
# So the two ends of the spectrum each have their own scale of excess.
HIGH_SCALE, LOW_SCALE = 0.03, 0.15
LOW_WEIGHT = 0.4
LARGEST_EXCESS = 5  # in those scales; beyond it the penalty grows linearly
BLOCKS = (2, 4, 8)


class ProximalRecipe(PenalisedRecipe):
    """A quadratic penalty on eigenvalues of ∇²g above `bound` or below −`low_bound`."""

    construction = "gradient-step"
    plain: ClassVar[str | None] = None
    """The bundled ancestor that is the usual teacher."""

    steps: PositiveInt = 2000
    batch: PositiveInt = 5
    lr: PositiveFloat = 0.001
    bound: PositiveFloat = 0.945
    """Under 1, since a short Lanczos run on a patch falls short of an image's norm."""
    low_bound: PositiveFloat = 0.8
    penalty: PositiveFloat = 0.04
    penalty_batch: PositiveInt = 3
    lanczos_steps: int = Field(22, ge=2)
    """Ten find only the top of the bulk, and miss the few eigenvalues beyond it."""
    coarse: NonNegativeFloat = 0.0
    """The weight of the errors of block means. A chain needs the low frequencies right, which
    hold little of a denoiser's error, and which the penalty would wear away."""
    removed: float = Field(1.0, gt=0, le=1)
    """The share of the noise that the target takes away. No more than `bound` is possible."""
    contrast: float = Field(0.0, ge=0, lt=1)
    """The share of the penalty that is waived for the same pattern elsewhere in the patch. It
    turns the effort to the few places that stand out, and away from the gain of the whole."""
    teacher: TaskPath | None = None
    """A plain denoiser's weights, whose output is a less noisy target than the clean patch. The
    default is the bundled ancestor, unless `data`, `init` or `grey` asks for another network."""

    def teacher_file(self) -> Path | None:
        own = self.data or self.init or self.grey != type(self).model_fields["grey"].default
        return self.teacher or (bundled(self.plain) if self.plain and not own else None)

    def noise_shares(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Eigenvalues near 1 arise where the noise is as strong as the denoiser is told."""
        return rng.uniform(0.8, 1.15, count)

    @torch.no_grad()
    def target(self, clean: Tensor, noisy: Tensor, sigma: Tensor) -> Tensor:
        if file := self.teacher_file():
            clean = _loaded(self, file, toolkit.file_digest(file), clean.device)(noisy, sigma)
        return noisy.lerp(clean, self.removed)

    def size(self, error: Tensor) -> Tensor:
        blocks = (side * functional.avg_pool2d(error, side).square().mean() for side in BLOCKS)
        return super().size(error) + (self.coarse * sum(blocks) if self.coarse else 0)

    def excess(self, network: nn.Module, clean: Tensor, rng: np.random.Generator) -> Tensor:
        """Its gradient is the penalty's, with the eigenvectors held still."""
        x, sigma, start = self.visited(clean[: self.penalty_batch], rng)
        values, vectors = extremes(hessian_at(network, x, sigma), start, self.lanczos_steps)
        below = ((-values[0] - self.low_bound) / LOW_SCALE).clamp(0, LARGEST_EXCESS)
        above = ((values[1] - self.bound) / HIGH_SCALE).clamp(0, LARGEST_EXCESS)
        low, high = vectors * torch.stack([LOW_WEIGHT * below, above]).sqrt()[..., None, None, None]
        low = low + self.contrast**0.5 * high.roll((self.patch // 2,) * 2, (2, 3))
        gradient = potential_gradient(network, x.requires_grad_(), sigma)
        # For a symmetric H, one product gives highᵀH·high − lowᵀH·low.
        return dot(transpose(gradient, x, differentiable=True)(high + low), high - low).mean()


@lru_cache(1)
def _loaded(recipe: ProximalRecipe, file: Path, digest: str, device: torch.device) -> nn.Module:
    """`digest` keeps a file that has changed out of the cache."""
    if toolkit.read_metadata(file).get("construction", "direct") != "direct":
        raise InputError(f"{file} cannot be the teacher: it is not a plain denoiser")
    network = recipe.architecture()
    toolkit.load_strictly(network, toolkit.read_weights(file), file)
    return network.to(device, memory_format=torch.channels_last)  # type: ignore[call-overload,unused-ignore]


class ProxLite(ProximalRecipe):
    """`prox-lite`, from `gs-lite`."""

    name = "prox-lite"
    revision = 1
    parent: ClassVar[str | None] = "gs-lite"
    plain: ClassVar[str | None] = "lite"

    steps: PositiveInt = 2800
    batch: PositiveInt = 10
    lr: PositiveFloat = 0.0012
    penalty: PositiveFloat = 0.06
    coarse: NonNegativeFloat = 2.5
    removed: float = Field(0.91, gt=0, le=1)
    relaxation: float = Field(1.0, gt=0, le=1)
    """A factor on g in the saved lite network, for a run too short to bring the norm under 1."""

    def export(self, network: nn.Module) -> dict[str, Tensor]:
        if isinstance(network, LiteNet):
            network = copy.deepcopy(network)
            for weight in network.tail.parameters():  # x − N(x) is linear in them
                weight.data.mul_(self.relaxation**0.5)
        return super().export(network)


class CTProxLite(ProximalRecipe, Slices):
    """`ct-prox-lite`, from `ct-lite`."""

    name = "ct-prox-lite"
    revision = 1
    parent = plain = "ct-lite"

    steps: PositiveInt = 1600
    grey: bool = True
    sigma_min: PositiveFloat = 2.0
    sigma_max: PositiveFloat = 40.0


class ProxBase(ProximalRecipe, WideScenes):
    """`prox-base`, from `base`."""

    name = "prox-base"
    revision = 1
    parent = plain = "base"

    steps: PositiveInt = 3500
    batch: PositiveInt = 8
    penalty: PositiveFloat = 0.14
    penalty_batch: PositiveInt = 4
    contrast: float = Field(0.7, ge=0, lt=1)
    coarse: NonNegativeFloat = 1.0
    removed: float = Field(0.93, gt=0, le=1)
    grey: Literal[False] = False
    sigma_min: PositiveFloat = 5.0
    sigma_max: PositiveFloat = 50.0
    bound: PositiveFloat = 0.96


class ProxDRUNet(ProxLite):
    """The network of `prox-drunet`, from scratch or from `init`. It needs a GPU."""

    name = "prox-drunet"
    revision = 1
    parent = plain = None

    steps: PositiveInt = 100_000
    batch: PositiveInt = 5
    lr: PositiveFloat = 0.001
    bound: PositiveFloat = 0.9
    penalty: PositiveFloat = 0.04
    coarse: NonNegativeFloat = 0.0
    removed: float = Field(1.0, gt=0, le=1)
    relaxation: float = Field(1.0, ge=1, le=1)

    def architecture(self) -> nn.Module:
        return DRUNet(self.channels, nn.Softplus)
