"""Patches unlike a daylight photograph: dark scenes, point sources, and square roots."""

import numpy as np
import torch
from torch import Tensor

RECOLOURED, DARK, STARRY, ROOTED = 0.15, 0.08, 0.04, 0.2


def point_sources(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """C×H×W Gaussian spots of one width, from single pixels to small discs, on black."""
    channels, height, width = shape
    count = 1 + rng.poisson(height * width * 10 ** rng.uniform(-3.5, -1.7))
    radius = 10 ** rng.uniform(-1, 0.4)

    def profiles(length: int) -> np.ndarray:
        distances = np.square(np.arange(length) - rng.uniform(0, length - 1, (count, 1)))
        return np.exp((distances.min(1, keepdims=True) - distances) / (2 * radius**2))

    peaks = 10 ** rng.uniform(-1.7, 0, count) * rng.uniform(0.5, 1, (channels, count))
    return ((profiles(height).T * peaks[:, None]) @ profiles(width)).astype(np.float32)


def varied(patch: Tensor, rng: np.random.Generator) -> Tensor:
    """The C×H×W patch, which most often comes back as it is."""
    recoloured, dark, starry, rooted = rng.random(4) < (RECOLOURED, DARK, STARRY, ROOTED)
    if recoloured:
        patch = patch[rng.permutation(len(patch)).tolist()]
    if dark:  # squaring undoes most of a camera's gamma, as a photon count would
        patch = patch ** rng.uniform(1, 2.2) * 10 ** rng.uniform(-1.3, 0)
    if starry:
        sky = patch * 10 ** rng.uniform(-3, -0.5)
        patch = (sky + torch.from_numpy(point_sources(tuple(patch.shape), rng))).clamp(0, 1)
    # A chain on the square root meets dim scenes above all.
    return patch.sqrt() if rooted or ((dark or starry) and rng.random() < 0.4) else patch
