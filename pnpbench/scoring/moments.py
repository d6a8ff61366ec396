"""Streaming means and variances."""

import torch
from torch import Tensor

from pnpbench.scoring.blocks import pyramid

SCALES = (1, 2, 4, 8)
NARROW_STEPS = 32


class Moments:
    """Sums about the first draw, over chains (the first axis) and steps. A few steps at a time are
    summed in float32, which is four times as fast, and those sums in float64."""

    recent: Tensor | None = None
    recent_steps = 0

    def __init__(self, first: Tensor) -> None:
        self.count = 0
        self.origin = first[0].clone()
        self.total = torch.zeros_like(self.origin, dtype=wide_type(first))
        self.squares = torch.zeros_like(self.total)

    def add(self, x: Tensor) -> None:
        offset = x - self.origin
        self.count += len(x)
        if self.recent is None:
            self.recent = offset.new_zeros(2, *offset.shape)
        self.recent[0].add_(offset)
        self.recent[1].addcmul_(offset, offset)
        self.recent_steps += 1
        if self.recent_steps == NARROW_STEPS:
            self.total, self.squares = self._sums()
            self.recent, self.recent_steps = None, 0

    def mean(self) -> Tensor:
        return (self.origin + self._sums()[0] / self.count).float()

    def std(self) -> Tensor:
        total, squares = self._sums()
        spread = (squares - total.square() / self.count).clamp_min(0)
        return (spread / (self.count - 1)).sqrt().float()

    def _sums(self) -> tuple[Tensor, Tensor]:
        if self.recent is None:
            return self.total, self.squares
        total, squares = (over_chains(part.to(self.total.dtype)) for part in self.recent)
        return self.total + total, self.squares + squares


class MultiscaleMoments:
    """The moments of block means at each of SCALES that fits; ragged edges are left out."""

    def __init__(self, first: Tensor) -> None:
        self.levels = [Moments(blocks) for _, blocks in pyramid(first, SCALES)]

    def add(self, x: Tensor) -> None:
        for moments, (_, blocks) in zip(self.levels, pyramid(x, SCALES), strict=True):
            moments.add(blocks)

    def stds(self) -> dict[int, Tensor]:
        return {scale: moments.std() for scale, moments in zip(SCALES, self.levels, strict=False)}


def over_chains(x: Tensor) -> Tensor:
    return x[0] if len(x) == 1 else x.sum(0)


def wide_type(x: Tensor) -> torch.dtype:
    return torch.float32 if x.device.type == "mps" else torch.float64  # Apple GPUs lack float64
