"""The small backbone of the lite networks."""

import torch
from torch import Tensor

from pnpbench_plugins.networks.groups import from_groups, to_groups
from pnpbench_plugins.networks.padding import pad_to_multiple
from pnpbench_plugins.networks.unet import GroupUNet

IMAGE_VARIANCE = 0.04
TYPICAL_SIGMA = 0.12


class LiteNet(GroupUNet):
    """N(x, σ) = x − σ·U(x, σ), with U a U-Net that predicts unit noise."""

    def __init__(self, channels: int) -> None:
        super().__init__(4 * channels + 1, 4 * channels, (32, 48, 80, 112), (1, 1, 1, 1))

    def forward(self, x: Tensor, sigma: Tensor) -> Tensor:
        """`sigma` is B×1×1×1, on the scale of `x`."""
        scaled = (x - 0.5) * (sigma.square() + IMAGE_VARIANCE).rsqrt()
        padded = pad_to_multiple(scaled, self.multiple, "reflect")
        groups = to_groups(padded.to(self.head.weight.dtype))
        level = (sigma / TYPICAL_SIGMA).log().to(groups.dtype).expand(*groups.shape[:3], 1)
        output = self.unet(torch.cat([groups, level], 3).permute(0, 3, 1, 2))
        noise = from_groups(output.permute(0, 2, 3, 1)).to(x.dtype)
        return x - sigma * noise[..., : x.shape[-2], : x.shape[-1]]
