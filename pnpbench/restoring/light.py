"""The α to work at: the counts of the scene's brightest point."""

import numpy as np
import torch
from scipy import ndimage

from pnpbench.model.operator import LinearMap
from pnpbench.restoring.solver import Solver

PILOT_SIDE = 48
HEADROOM, GUESS_HEADROOM = 1.25, 1.5
LEAST_ALPHA = 1.0
FARTHEST = 4.0


def surely_reached(counts: np.ndarray, background: float) -> float:
    """A brightness that the scene has somewhere, whatever the noise did."""
    blocks = ndimage.uniform_filter(counts, (1, 3, 3))
    top = max(float(blocks.max()), 0)
    return top - 6 * top**0.5 / 3 - background


def fits(alpha: float, counts: np.ndarray, background: float) -> bool:
    """Whether a given α needs no second opinion."""
    top = float(ndimage.uniform_filter(counts, (1, 3, 3)).max()) - background
    return surely_reached(counts, background) <= alpha <= FARTHEST * top


def guessed(counts: np.ndarray, background: float, linear: LinearMap) -> float:
    """For an operator of any kind, from its own first guess, which smooths the brightest point."""
    light = torch.tensor(counts - background, device=linear.device)[None]
    smoothed = GUESS_HEADROOM * float(linear.first_guess(light).max())
    needed = float(light.max() / linear.forward(linear.ones()).max())  # for the top count
    return max(smoothed, needed, LEAST_ALPHA)


def brightest(counts: np.ndarray, background: float, taps: np.ndarray, pilot: Solver) -> float:
    """Without blur, the top count. With it, the brightest spot may be a point or a patch, so
    that spot is restored once with room for a point."""
    top = max(float(counts.max()) - background, LEAST_ALPHA)
    if taps.size == 1:
        return top
    smooth = ndimage.uniform_filter(counts, (1, 3, 3)).max(0)
    place = np.unravel_index(smooth.argmax(), smooth.shape)
    side = PILOT_SIDE + max(taps.shape)
    row, column = (
        max(0, min(at - side // 2, n - side)) for at, n in zip(place, smooth.shape, strict=True)
    )
    crop = counts[:, row : row + side, column : column + side]
    point = max(float(smooth.max()) - background, LEAST_ALPHA) / float(taps.max())
    scene = pilot.restore(crop, point, background, seed=0).scene
    return max(HEADROOM * float(scene.max()), top)
