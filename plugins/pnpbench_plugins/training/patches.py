"""Random training patches."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from pnpbench import InputError


def draw_patches(
    images: Sequence[Tensor], count: int, side: int, rng: np.random.Generator
) -> Tensor:
    """`count` squares, each from a random place and under a random flip and turn."""
    patches = []
    for index in rng.integers(len(images), size=count):
        image = images[index]
        if min(image.shape[1:]) < side:
            raise InputError(f"patch = {side} is larger than a training image {tuple(image.shape)}")
        top, left = (rng.integers(length - side + 1) for length in image.shape[1:])
        patch = image[:, top : top + side, left : left + side].rot90(int(rng.integers(4)), (1, 2))
        patches.append(patch.flip(2) if rng.integers(2) else patch)
    return torch.stack(patches)
