"""Streaming means and variances."""

import torch
from torch import Tensor
from torch.nn import functional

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
        levels.append(functional.avg_pool2d(levels[-1], 2))
    return levels


def over_chains(x: Tensor) -> Tensor:
    return x[0] if len(x) == 1 else x.sum(0)


def wide_type(x: Tensor) -> torch.dtype:
    return torch.float32 if x.device.type == "mps" else torch.float64  # Apple GPUs lack float64
