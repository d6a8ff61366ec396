"""How a frame's noise grows with its brightness, measured from the frame alone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

BINS, LEAST_IN_BIN = 24, 150
WINDOW = 8  # pixels
MOST_PIXELS, LARGEST_SIDE = 2**21, 1024
FLAT_SHARE = 0.4
MOST_CLIPPED = 0.02


class NoiseCurve(NamedTuple):
    """The noise's moments in bins of brightness, darkest first."""

    mean: np.ndarray
    variance: np.ndarray
    third: np.ndarray
    pixels: np.ndarray


def excerpts(planes: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Evenly spread pieces of H×W planes: enough to measure, whatever the file's size."""
    pieces = [
        piece
        for plane in planes
        for rows in np.array_split(plane, -(-plane.shape[0] // LARGEST_SIDE))
        for piece in np.array_split(rows, -(-plane.shape[1] // LARGEST_SIDE), axis=1)
    ]
    count = min(len(pieces), max(4, MOST_PIXELS // pieces[0].size))
    return [pieces[n] for n in np.linspace(0, len(pieces) - 1, count).round().astype(int)]


def noise_curve(planes: Sequence[np.ndarray], side: int = 1) -> NoiseCurve | None:
    """From the diagonal Haar detail of blocks of that side, which a scene has least of.

    White noise gives the same curve for every side. None if the planes are too small.
    """
    usable = [plane for plane in planes if min(plane.shape) >= 4 * side]
    if not usable:
        return None
    top = max(plane.max() for plane in usable)
    mean, square, cube, relief, clipped = np.concatenate(
        [_local(plane, side, top) for plane in usable], axis=1
    )
    count = min(BINS, int(len(mean) / (LEAST_IN_BIN * side**2)))
    if count < 2:
        return None
    rows = []
    for members in np.array_split(np.argsort(mean, kind="stable"), count):
        flat = members[np.argsort(relief[members])[: int(FLAT_SHARE * len(members))]]
        if clipped[flat].mean() <= MOST_CLIPPED and square[flat].any():
            moments = (values[flat].mean(dtype=float) for values in (mean, square, cube))
            rows.append((*moments, len(flat) / side**2))
    return NoiseCurve(*np.transpose(rows)) if rows else None


def _local(plane: np.ndarray, side: int, top: float) -> np.ndarray:
    values = plane.astype(np.float64)
    blocks = side * ndimage.uniform_filter(values, side)
    detail = _difference(_difference(blocks, side).T, side).T / 2
    # A Haar detail is symmetric and so has no skew; this one keeps 36 times the noise's.
    peaked = np.diff(np.diff(np.pad(values, 1, "reflect"), 2, axis=0), 2, axis=1)
    # An even window: one that favours its centre would correlate the mean with the detail.
    mean, coarse = (
        ndimage.uniform_filter(values, WINDOW * side),
        ndimage.gaussian_filter(values, side),
    )
    maps = (
        mean,
        detail**2,
        peaked**3 / 36,
        ndimage.uniform_filter(coarse**2, WINDOW * side)
        - ndimage.uniform_filter(coarse, WINDOW * side) ** 2,
        (values == top) * (np.count_nonzero(values == top) > 4),
    )
    inner = slice(side, -side)
    return np.stack([values[inner, inner].ravel() for values in maps]).astype(np.float32)


def _difference(values: np.ndarray, step: int) -> np.ndarray:
    return np.roll(values, step // 2, 0) - np.roll(values, step // 2 - step, 0)
