"""The histories of a fixed panel of pixels and block means, chosen without a look at the chain."""

import numpy as np
import torch
from torch import Tensor

from pnpbench.scoring.strided import Strided

SITES = {1: 48, 4: 16, 16: 16}  # by side
CAPACITY = 2**22  # float32 values
FIRST_STEPS = 16


class Panel(Strided):
    """Its buffer grows up to `capacity`, and is thinned from then on."""

    def __init__(self, first: Tensor, capacity: int = CAPACITY) -> None:
        self.sites = [
            _blocks(first.shape[1:], side, count).to(first.device)
            for side, count in SITES.items()
            if side <= min(first.shape[-2:])
        ]
        self.capacity = capacity
        super().__init__(first.new_zeros(FIRST_STEPS, len(first), sum(map(len, self.sites))))

    def _read(self, flat: Tensor, out: Tensor) -> None:
        out[:] = torch.cat([flat[:, places].mean(2) for places in self.sites], 1)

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
        else:
            super()._make_room()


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
