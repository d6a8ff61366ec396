"""Streaming means and variances."""

import torch
from torch import Tensor

SCALES = (1, 2, 4, 8)


class Moments:
    """Sums about the first draw, in float64, over chains (the first axis) and steps."""

    def __init__(self, first: Tensor) -> None:
        self.count = 0
        self.origin = first[0].clone()
        self.total = torch.zeros_like(self.origin, dtype=wide_type(first))
        self.squares = torch.zeros_like(self.total)

    def add(self, x: Tensor) -> None:
        offset = x - self.origin
        self.count += len(x)
        self.total += over_chains(offset)
        self.squares += over_chains(offset.square_())

    def mean(self) -> Tensor:
        return (self.origin + self.total / self.count).float()

    def std(self) -> Tensor:
        spread = (self.squares - self.total.square() / self.count).clamp_min(0)
        return (spread / (self.count - 1)).sqrt().float()


class MultiscaleMoments:
    """The moments of block means at each of SCALES that fits; ragged edges are left out."""

    def __init__(self, first: Tensor) -> None:
        self.levels = [Moments(blocks) for blocks in _pyramid(first)]

    def add(self, x: Tensor) -> None:
        for moments, blocks in zip(self.levels, _pyramid(x), strict=True):
            moments.add(blocks)

    def stds(self) -> dict[int, Tensor]:
        return {scale: moments.std() for scale, moments in zip(SCALES, self.levels, strict=False)}


def _pyramid(x: Tensor) -> list[Tensor]:
    levels = [x]
    while len(levels) < len(SCALES) and min(levels[-1].shape[-2:]) >= 2:
        levels.append(_halved(levels[-1]))
    return levels


def _halved(x: Tensor) -> Tensor:
    """The means of 2×2 blocks. On a CPU this is several times faster than `avg_pool2d`."""
    height, width = (side // 2 * 2 for side in x.shape[-2:])
    rows = x[..., 0:height:2, :] + x[..., 1:height:2, :]
    return (rows[..., 0:width:2] + rows[..., 1:width:2]).mul_(0.25)


def over_chains(x: Tensor) -> Tensor:
    return x[0] if len(x) == 1 else x.sum(0)


def wide_type(x: Tensor) -> torch.dtype:
    return torch.float32 if x.device.type == "mps" else torch.float64  # Apple GPUs lack float64
