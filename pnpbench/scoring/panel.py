"""The histories of a fixed panel of pixels and block means, chosen without a look at the chain."""

import numpy as np
import torch
from torch import Tensor

SITES = {1: 48, 4: 16, 16: 16}  # by side
CAPACITY = 2**22  # float32 values
FIRST_STEPS = 16


class Panel:
    """When its buffer is full, it keeps every second step."""

    def __init__(self, first: Tensor, capacity: int = CAPACITY) -> None:
        self.sites = [
            _blocks(first.shape[1:], side, count).to(first.device)
            for side, count in SITES.items()
            if side <= min(first.shape[-2:])
        ]
        self.buffer = first.new_zeros(FIRST_STEPS, len(first), sum(map(len, self.sites)))
        self.capacity = capacity
        self.length = self.seen = 0
        self.stride = 1

    def add(self, x: Tensor) -> None:
        self.seen += 1
        if (self.seen - 1) % self.stride:
            return
        if self.length == len(self.buffer):
            self._make_room()
        self.buffer[self.length] = torch.cat([x.flatten(1)[:, s].mean(2) for s in self.sites], 1)
        self.length += 1

    def series(self) -> np.ndarray:
        """Sites × chains × steps, with the single pixels first."""
        return self.buffer[: self.length].permute(2, 1, 0).cpu().double().numpy()

    def variance_share(self, std: Tensor) -> float:
        """The variance of the panel's pixels, over that which a C×H×W map gives them."""
        pixels = self.sites[0][:, 0]
        own = self.buffer[: self.length, :, : len(pixels)].flatten(0, 1).var(0).sum()
        return float(own / std.flatten()[pixels].square().sum())

    def _make_room(self) -> None:
        if 2 * self.buffer.numel() <= self.capacity:
            self.buffer = torch.cat([self.buffer, torch.zeros_like(self.buffer)])
            return
        self.length //= 2
        self.buffer[: self.length] = self.buffer[::2].clone()
        self.stride *= 2


def _blocks(shape: tuple[int, ...], side: int, count: int) -> Tensor:
    """Blocks × side²: the flat places of some of the blocks that tile an image."""
    channels, height, width = shape
    grid = (channels, height // side, width // side)
    total = int(np.prod(grid))
    chosen = np.random.RandomState(side).permutation(total)[:count]
    channel, row, column = np.unravel_index(chosen, grid)
    corners = (channel * height + row * side) * width + column * side
    within = (np.arange(side)[:, None] * width + np.arange(side)).ravel()
    return torch.from_numpy(corners[:, None] + within)
