"""Random training patches."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from pnpbench import InputError
from pnpbench_plugins.datasets.shaping import LUMA


def draw_patches(
    images: Sequence[Tensor], count: int, side: int, rng: np.random.Generator, grey: bool = False
) -> Tensor:
    """`count` squares, each from a random place and under a random flip and turn."""
    patches = []
    areas = np.array([image.shape[1] * image.shape[2] for image in images])
    for index in rng.choice(len(images), count, p=areas / areas.sum()):
        image = images[index]
        if min(image.shape[1:]) < side:
            raise InputError(f"patch = {side} is larger than a training image {tuple(image.shape)}")
        top, left = (rng.integers(length - side + 1) for length in image.shape[1:])
        patch = image[:, top : top + side, left : left + side].rot90(int(rng.integers(4)), (1, 2))
        if grey and len(patch) == 3:
            patch = torch.tensordot(torch.from_numpy(LUMA), patch, 1)[None]
        patches.append(patch.flip(2) if rng.integers(2) else patch)
    return torch.stack(patches)
