"""Padding that lets a U-Net take any image size."""

import torch
from torch import Tensor


def pad_to_multiple(x: Tensor, multiple: int, mode: str = "replicate") -> Tensor:
    """Pad right and below. On CUDA, the backward pass of torch's own is not deterministic."""
    lacking = {axis: -x.shape[axis] % multiple for axis in (-2, -1)}
    mirrored = mode == "reflect" and all(count < x.shape[axis] for axis, count in lacking.items())
    for axis, count in lacking.items():
        if count and mirrored:
            x = torch.cat([x, x.narrow(axis, -1 - count, count).flip(axis)], axis)
        elif count:
            x = torch.cat([x, *[x.narrow(axis, -1, 1)] * count], axis)
    return x
