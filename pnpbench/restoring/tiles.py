"""Large frames in overlapping pieces."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

LARGEST = 768  # pixels a side
OVERLAP = 48


class Tile(NamedTuple):
    rows: slice
    columns: slice
    weights: np.ndarray
    """Those of all tiles sum to 1 at every pixel."""


def tiles(height: int, width: int, reach: int = 0) -> list[Tile]:
    """`reach` is the kernel's, by which a tile's edge is felt farther in."""
    spans = (_spans(side, OVERLAP + 2 * reach) for side in (height, width))
    return [
        Tile(rows, columns, np.outer(down, across))
        for (rows, down), (columns, across) in product(*spans)
    ]


def _spans(side: int, overlap: int) -> list[tuple[slice, np.ndarray]]:
    count = max(1, math.ceil((side - overlap) / max(LARGEST - overlap, 3 * overlap)))
    starts = np.linspace(0, side - overlap, count + 1).round().astype(int)
    # The outer quarter of an overlap has no say, and the blend takes its middle half.
    rise = np.sin(np.pi / 2 * np.linspace(-0.5, 1.5, overlap).clip(0, 1)) ** 2
    spans = []
    for number, (start, stop) in enumerate(zip(starts, starts[1:] + overlap, strict=False)):
        weights = np.ones(stop - start, np.float32)
        if number > 0:
            weights[:overlap] = rise
        if number < count - 1:
            weights[-overlap:] = 1 - rise
        spans.append((slice(start, stop), weights))
    return spans
