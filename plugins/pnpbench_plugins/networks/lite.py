"""The small backbone of the lite networks."""

import torch
from torch import Tensor
from torch.nn import functional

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
        groups = functional.pixel_unshuffle(pad_to_multiple(scaled, self.multiple, "reflect"), 2)
        level = (sigma / TYPICAL_SIGMA).log().expand(len(x), 1, *groups.shape[2:])
        noise = functional.pixel_shuffle(self.unet(torch.cat([groups, level], 1)), 2)
        return x - sigma * noise[..., : x.shape[-2], : x.shape[-1]]


class LogLiteNet(LiteNet):
    """N for multiplicative noise of level 1/γ: in log x that noise is additive, of σ = 1/√γ."""

    CONTRAST = 0.3  # brings log x to the contrast of a photograph
    OFFSET = 0.01

    def forward(self, x: Tensor, level: Tensor) -> Tensor:
        logarithm = 0.5 + self.CONTRAST * ((x.clamp_min(0) + self.OFFSET) / 0.4).log()
        denoised = super().forward(logarithm, self.CONTRAST * level.sqrt())
        return x - (logarithm - denoised) / self.CONTRAST
