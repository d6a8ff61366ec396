"""Recipes for PhD-Net, trained through its unrolled stages."""

from pathlib import Path
from typing import Literal

import numpy as np
import torch
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor, nn

from pnpbench import toolkit
from pnpbench_plugins.networks import phdnet
from pnpbench_plugins.operators import kernels
from pnpbench_plugins.operators.convolution import apply_filter, transfer_function
from pnpbench_plugins.pretrained import bundled
from pnpbench_plugins.training.denoising import ImageRecipe
from pnpbench_plugins.training.noise import like

ALPHAS = (1, 60)
LARGEST_KERNEL = 27


def random_kernel(rng: np.random.Generator) -> np.ndarray:
    """A fresh motion path or elliptical Gaussian, so never one of the test kernels."""
    if rng.random() < 0.6:
        return kernels.motion(int(rng.integers(7, LARGEST_KERNEL + 1)), rng)
    std, cross_std = rng.uniform(0.6, 3, 2)
    return kernels.gaussian(LARGEST_KERNEL, std, cross_std, np.pi * rng.random())


def _start_near_admm(penalties: phdnet.Penalties) -> None:
    """Wire α through the MLP, so that the penalties start at the likelihood's curvature."""
    first, second, last = (layer for layer in penalties.mlp if isinstance(layer, nn.Linear))
    with torch.no_grad():
        for layer in (first, second):
            layer.weight[0] = layer.bias[0] = 0
        first.weight[0, -1] = second.weight[0, 0] = 1
        last.weight.zero_()
        last.weight[: phdnet.STAGES, 0] = 2
        last.weight[phdnet.STAGES :, 0] = torch.linspace(1, 3, phdnet.STAGES)
        last.bias[phdnet.STAGES :] = 8


class PhDNetLite(ImageRecipe):
    """`phd-net-lite`, from the grey `lite`."""

    name = "phd-net-lite"
    revision = 1

    steps: PositiveInt = 2500
    batch: PositiveInt = 5
    patch: int = Field(64, ge=LARGEST_KERNEL)
    lr: PositiveFloat = 0.004
    grey: Literal[True] = True

    def origin(self) -> Path | None:
        return self.init or bundled("lite-grey")

    def stage(self) -> nn.Module:
        stage, path = phdnet.LiteStage(), bundled("lite-grey")
        toolkit.load_strictly(stage.net, toolkit.read_weights(path), path)
        return stage

    def architecture(self) -> nn.Module:
        network = phdnet.PhDNet(self.stage())
        _start_near_admm(network.init)
        return network

    def loss(self, network: nn.Module, clean: Tensor, rng: np.random.Generator) -> Tensor:
        size = (self.patch, self.patch)
        transfers = [transfer_function(random_kernel(rng), size, clean.device) for _ in clean]
        transfer = torch.stack(transfers)[:, None]
        lowest, highest = np.log(ALPHAS)
        alpha = like(np.exp(rng.uniform(lowest, highest, (len(clean), 1, 1, 1))), clean)
        expected = (alpha * apply_filter(clean, transfer)).clamp_min(0)
        counts = like(rng.poisson(expected.cpu().numpy()), clean)
        return (network(counts, transfer, alpha)[-1] - clean).abs().mean()


class PhDNet(PhDNetLite):
    """The network of `phd-net`, from scratch. It needs a GPU."""

    name = "phd-net"
    revision = 1

    steps: PositiveInt = 100_000
    patch: int = Field(128, ge=LARGEST_KERNEL)

    def origin(self) -> Path | None:
        return self.init

    def stage(self) -> nn.Module:
        return phdnet.PublishedStage()
