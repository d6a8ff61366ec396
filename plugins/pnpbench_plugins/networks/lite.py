"""The small backbone of every bundled network."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from pnpbench_plugins.networks.padding import pad_to_multiple

IMAGE_VARIANCE = 0.04
TYPICAL_SIGMA = 0.12


def _may_overwrite(x: Tensor, weight: Tensor) -> bool:
    return (
        not torch.is_grad_enabled()
        and x.dtype == weight.dtype
        and x.is_contiguous(memory_format=torch.channels_last)
    )


def _pixel_rows(x: Tensor) -> Tensor:
    """A row for each pixel. Of a channels-last tensor, this is a view."""
    return x.permute(0, 2, 3, 1).flatten(0, 2)


class Block(nn.Module):
    """A 3x3 and a 1x1 convolution: for the same FLOPs, better than two 3x3 ones."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.spread = nn.Conv2d(width, width, 3, padding=1)
        self.mix = nn.Conv2d(width, width, 1, bias=False)
        self.mix.weight.data.mul_(0.1)

    def forward(self, x: Tensor) -> Tensor:
        """In plain inference the result is written over x, which saves two passes over memory."""
        if not _may_overwrite(x, self.mix.weight):
            return x + self.mix(functional.silu(self.spread(x)))
        hidden = functional.silu(self.spread(x), inplace=True)
        _pixel_rows(x).addmm_(_pixel_rows(hidden), self.mix.weight.flatten(1).T)
        return x


class LiteNet(nn.Module):
    """N(x, σ) = x − σ·U(x, σ), with U a U-Net on 2x2 pixel groups that predicts unit noise.

    The activation is smooth, so the same backbone serves the gradient-step denoisers.
    """

    def __init__(self, channels: int, widths: Sequence[int] = (32, 48, 80, 112)) -> None:
        super().__init__()
        self.multiple = 2 ** len(widths)
        self.head = nn.Conv2d(4 * channels + 1, widths[0], 3, padding=1)
        self.encode = nn.ModuleList(Block(width) for width in widths[:-1])
        self.down = nn.ModuleList(nn.Conv2d(a, b, 2, 2) for a, b in pairwise(widths))
        self.body = nn.Sequential(Block(widths[-1]), Block(widths[-1]))
        self.up = nn.ModuleList(nn.ConvTranspose2d(b, a, 2, 2) for a, b in pairwise(widths))
        self.decode = nn.ModuleList(Block(width) for width in widths[:-1])
        self.tail = nn.Conv2d(widths[0], 4 * channels, 3, padding=1)

    def forward(self, x: Tensor, sigma: Tensor) -> Tensor:
        """`sigma` is B×1×1×1, on the scale of `x`."""
        scaled = (x - 0.5) * (sigma.square() + IMAGE_VARIANCE).rsqrt()
        groups = functional.pixel_unshuffle(pad_to_multiple(scaled, self.multiple, "reflect"), 2)
        level = (sigma / TYPICAL_SIGMA).log().expand(len(x), 1, *groups.shape[2:])
        features = torch.cat([groups, level], 1).contiguous(memory_format=torch.channels_last)
        noise = functional.pixel_shuffle(self.unet(features), 2)
        return x - sigma * noise[..., : x.shape[-2], : x.shape[-1]]

    def unet(self, features: Tensor) -> Tensor:
        features = self.head(features)
        skips = []
        for encode, down in zip(self.encode, self.down, strict=True):
            skips.append(encode(features))
            features = down(skips[-1])
        features = self.body(features)
        for up, decode in zip(reversed(self.up), reversed(self.decode), strict=True):
            features = decode(up(features).add_(skips.pop()))
        return self.tail(features)


class LogLiteNet(LiteNet):
    """N for multiplicative noise of level 1/γ: in log x that noise is additive, of σ = 1/√γ."""

    CONTRAST = 0.3  # brings log x to the contrast of a photograph
    OFFSET = 0.01

    def forward(self, x: Tensor, level: Tensor) -> Tensor:
        logarithm = 0.5 + self.CONTRAST * ((x.clamp_min(0) + self.OFFSET) / 0.4).log()
        denoised = super().forward(logarithm, self.CONTRAST * level.sqrt())
        return x - (logarithm - denoised) / self.CONTRAST
