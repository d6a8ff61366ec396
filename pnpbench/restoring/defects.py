"""Pixels that no scene explains."""

import logging

import numpy as np
from scipy import ndimage

AROUND = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], bool)
UNKNOWN_RATIO = 10.0  # optics that sample this coarsely would give stars of one pixel
DEVIATIONS = 8.0
MOST_NAMED = 3
MOST_SATURATED = 1e-3
log = logging.getLogger("pnpbench")


def sharpest_ratio(taps: np.ndarray) -> float:
    """How much brighter than its second brightest neighbour the blur can leave a pixel."""
    padded = np.pad(taps, 1)
    beside = ndimage.rank_filter(padded, -2, footprint=AROUND)
    return max(2.0, float((padded / np.maximum(beside, 1e-3 * taps.max())).max()))


def mend_hot_pixels(counts: np.ndarray, ratio: float) -> tuple[np.ndarray, ...]:
    """Give those of C×H×W counts their neighbours' median, in place, and return their indices.

    The second brightest neighbour is the measure, so that pairs are found too.
    """
    if min(counts.shape[1:]) < 3:
        return np.nonzero(np.zeros(counts.shape, bool))
    around = AROUND[None]
    # Beyond the edge, a star's brighter side may be unseen.
    bound = ratio * (ndimage.rank_filter(counts, -2, footprint=around, mode="mirror").clip(0) + 1)
    hot = np.nonzero(counts > bound + DEVIATIONS * np.sqrt(bound))
    padded = np.pad(counts, ((0, 0), (1, 1), (1, 1)), "reflect")
    near = [padded[hot[0], hot[1] + row, hot[2] + column] for row, column in np.argwhere(AROUND)]
    counts[hot] = np.median(near, 0)
    return hot


def report_hot_pixels(places: list[tuple[int, int]], source: object, kept: bool) -> None:
    if places:
        named = ", ".join(f"(row {row}, column {column})" for row, column in places[:MOST_NAMED])
        more = f" and {len(places) - MOST_NAMED} more" if len(places) > MOST_NAMED else ""
        fate = "copied as measured" if kept else "too sharp for this kernel, and left out"
        log.warning("%s has hot pixels at %s%s. They are %s.", source, named, more, fate)


def report_saturation(values: np.ndarray, source: object) -> None:
    """Counts thin out towards their top, where clipped readings pile up."""
    top = values.max()
    piled, below = np.count_nonzero(values == top), values[values < top]
    many = below.size and piled > max(MOST_SATURATED * values.size, 9)
    if many and piled > 4 * np.count_nonzero(below == below.max()):
        log.warning(
            "%s is saturated: %.2g%% of its pixels are at %g, and come out too dark.",
            *(source, 100 * piled / values.size, top),
        )
