"""The histories of the slowest and fastest pixels, in a buffer of fixed size."""

import math

import numpy as np
import torch
from torch import Tensor

from pnpbench.scoring.strided import Strided

CAPACITY = 2**23  # float32 values
FEWEST_PIXELS = 8
FEWEST_STEPS = 8


class Traces(Strided):
    """Records every pixel until the buffer is full, then drops the half whose variance is most
    ordinary and goes on for twice as long. When few are left, it keeps every second step instead.

    The last column is a low-frequency projection of the image, which is never dropped.
    """

    def __init__(self, first: Tensor, capacity: int = CAPACITY) -> None:
        chains, pixels = len(first), first[0].numel()
        self.watched = torch.arange(pixels, device=first.device)
        self.wave = _lowest_wave(first)
        steps = max(FEWEST_STEPS, capacity // (chains * (pixels + 1))) // 2 * 2
        super().__init__(first.new_zeros(steps, chains, pixels + 1))

    def _read(self, flat: Tensor, out: Tensor) -> None:
        out[:, :-1] = flat.index_select(1, self.watched)
        out[:, -1] = flat @ self.wave

    def series(self) -> dict[str, np.ndarray]:
        """The `slow`, `fast` and `lowfreq` histories, each chains × steps."""
        variance = self._variance()
        columns = {"slow": int(variance.argmax()), "fast": int(variance.argmin()), "lowfreq": -1}
        recorded = self.buffer[: self.length]
        return {name: recorded[..., at].T.cpu().double().numpy() for name, at in columns.items()}

    def _variance(self) -> Tensor:
        recorded = self.buffer[: self.length, :, :-1]
        return (recorded - recorded.mean((0, 1))).square_().mean((0, 1))

    def _make_room(self) -> None:
        if len(self.watched) < 2 * FEWEST_PIXELS:
            super()._make_room()
            return
        order = self._variance().argsort(stable=True)
        quarter = len(order) // 4
        kept = torch.cat([order[:quarter], order[-quarter:]]).sort().values
        self.watched = self.watched[kept]
        old = self.buffer
        self.buffer = old.new_zeros(2 * len(old), old.shape[1], len(kept) + 1)
        self.buffer[: len(old), :, :-1] = old[..., kept]
        self.buffer[: len(old), :, -1] = old[..., -1]


def _lowest_wave(x: Tensor) -> Tensor:
    """A unit vector: half a cosine down the image plus half a cosine across it."""
    rows, columns = (
        torch.cos(math.pi * (torch.arange(n, device=x.device) + 0.5) / n) for n in x.shape[-2:]
    )
    wave = (rows[:, None] + columns).expand(x.shape[1:]).flatten()
    return wave / wave.norm()
