"""Padding that lets a U-Net take any image size."""

from torch import Tensor
from torch.nn import functional


def pad_to_multiple(x: Tensor, multiple: int, mode: str = "replicate") -> Tensor:
    """Pad right and below."""
    height, width = x.shape[-2:]
    below, right = -height % multiple, -width % multiple
    if not below and not right:
        return x
    if below >= height or right >= width:  # too small to mirror
        mode = "replicate"
    return functional.pad(x, (0, right, 0, below), mode)
