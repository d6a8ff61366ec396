"""Stripes like those that a long chain invents where the blur hides them from the counts."""

import numpy as np
from scipy import ndimage

# Real stripes lose it too, so it stays well below the error that the noise leaves.
FADE, LARGEST_FADE = 0.1, 0.2  # of σ, and of the stripes


def stripes(
    shape: tuple[int, ...], sigma: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """C×H×W waves, a little bent, over part of the patch, and what is to be kept of them."""
    channels, height, width = shape

    def smooth_field() -> np.ndarray:
        knots = rng.standard_normal((4, 4))
        return np.asarray(ndimage.zoom(knots, (height / 4, width / 4), mode="nearest"))

    rows, columns = np.indices((height, width))
    # Façades make the axes likelier than any other direction.
    angle = rng.uniform(0, np.pi) if rng.random() < 0.7 else rng.integers(2) * np.pi / 2
    along = rows * np.sin(angle) + columns * np.cos(angle) + rng.uniform(0, 1.5) * smooth_field()
    phase = 2 * np.pi * (along / (2 * 5 ** rng.random()) + rng.random())
    wave = np.cos(phase) + rng.uniform(-0.5, 0.5) * np.cos(2 * phase)
    extent = (smooth_field() + rng.uniform(0, 1.5)).clip(0, 1)
    amplitude = 10 ** rng.uniform(-1.5, -0.5)
    added = amplitude * rng.uniform(0.6, 1, (channels, 1, 1)) * extent * wave
    return added, added * (1 - min(LARGEST_FADE, FADE * sigma / amplitude))
