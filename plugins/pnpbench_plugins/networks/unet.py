"""The U-Net inside every bundled network."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional


def _may_overwrite(x: Tensor, weight: Tensor) -> bool:
    return (
        not torch.is_grad_enabled()
        and x.dtype == weight.dtype
        and x.is_contiguous(memory_format=torch.channels_last)
    )


def pixel_rows(x: Tensor) -> Tensor:
    """A row for each pixel. Of a channels-last tensor, this is a view."""
    return x.permute(0, 2, 3, 1).flatten(0, 2)


def transposed(layer: nn.Conv2d) -> Tensor:
    """The weight of the convolution that takes a gradient back through one of stride 1."""
    return layer.weight.transpose(0, 1).flip(2, 3)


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
        pixel_rows(x).addmm_(pixel_rows(hidden), self.mix.weight.flatten(1).T)
        return x


def blocks_of(stage: nn.Module) -> list[Block]:
    return [block for block in stage.modules() if isinstance(block, Block)]


def _blocks(width: int, count: int) -> nn.Module:
    return Block(width) if count == 1 else nn.Sequential(*(Block(width) for _ in range(count)))


class GroupUNet(nn.Module):
    """It works on 2x2 groups of pixels, with `depths` blocks each way at each scale.

    The activation is smooth, so the same backbone serves the gradient-step denoisers.
    """

    def __init__(
        self, inputs: int, outputs: int, widths: Sequence[int], depths: Sequence[int]
    ) -> None:
        super().__init__()
        self.multiple = 2 ** len(widths)
        self.head = nn.Conv2d(inputs, widths[0], 3, padding=1)
        self.encode = nn.ModuleList(map(_blocks, widths[:-1], depths))
        self.down = nn.ModuleList(nn.Conv2d(a, b, 2, 2) for a, b in pairwise(widths))
        self.body = _blocks(widths[-1], 2 * depths[-1])
        self.up = nn.ModuleList(nn.ConvTranspose2d(b, a, 2, 2) for a, b in pairwise(widths))
        self.decode = nn.ModuleList(map(_blocks, widths[:-1], depths))
        self.tail = nn.Conv2d(widths[0], outputs, 3, padding=1)

    def unet(self, features: Tensor) -> Tensor:
        """In the precision of its weights."""
        features = self.head(features.to(self.head.weight.dtype, memory_format=torch.channels_last))
        skips = []
        for encode, down in zip(self.encode, self.down, strict=True):
            skips.append(encode(features))
            features = down(skips[-1])
        features = self.body(features)
        for up, decode in zip(reversed(self.up), reversed(self.decode), strict=True):
            features = decode(up(features).add_(skips.pop()))
        return self.tail(features)
