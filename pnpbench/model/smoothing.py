"""Gaussian smoothing, for first guesses."""

import torch
from torch import Tensor
from torch.nn import functional

START_SMOOTHING = 2.0


def smooth(x: Tensor, width: float = START_SMOOTHING) -> Tensor:
    """Blur B×C×H×W images by a Gaussian of standard deviation `width`, repeating the edges."""
    radius = max(1, round(2.5 * width))
    # On the CPU, since reading the taps back would wait for all that a GPU has queued.
    offsets = torch.arange(-radius, radius + 1, dtype=x.dtype, device="cpu")
    taps = (-0.5 * (offsets / width).square()).softmax(0).tolist()
    padded = functional.pad(x, (radius,) * 4, "replicate")
    for axis in (-2, -1):
        total = padded.narrow(axis, 0, x.shape[axis]) * taps[0]
        for offset, tap in enumerate(taps[1:], 1):
            total.add_(padded.narrow(axis, offset, x.shape[axis]), alpha=tap)
        padded = total
    return padded
