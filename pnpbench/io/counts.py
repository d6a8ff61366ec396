"""A camera's readings as photon counts, with checks that they are counts at all."""

import logging
from pathlib import Path

import numpy as np

from pnpbench.errors import InputError
from pnpbench.io.images import read_values

BRIGHTEST = 1.2  # times the mean count of a white image
LEAST_DISPERSION, MOST_DISPERSION = 0.5, 3.0
ENOUGH_EVIDENCE = 400  # pixels, and counts
log = logging.getLogger("pnpbench")


def read_counts(path: Path, gain: float, offset: float, white: float) -> np.ndarray:
    """(reading − offset) / gain as C×H×W. `white` is the mean count of a white pixel."""
    readings = read_values(path)[0].astype(np.float64)
    counts = (readings - offset) / gain
    advice = "If they are camera units, give --gain and --offset"
    if (gain, offset) == (1, 0):
        if counts.min() < 0 or np.abs(counts - counts.round()).max() > 1e-3:
            kind = "negative" if counts.min() < 0 else "fractional"
            raise InputError(f"{path} does not hold photon counts: it has {kind} values. {advice}")
    elif counts.mean() < 0 or np.quantile(counts, 0.25) < -1:
        raise InputError(f"{path}: --offset {offset:g} leaves negative counts; lower it")
    counts = counts.clip(0)  # read noise takes a few pixels below the offset
    if counts.mean() > BRIGHTEST * white + 5 * np.sqrt(white / counts.size):
        raise InputError(
            f"{path} holds no photon counts for this --alpha: its mean is {counts.mean():.3g}, "
            f"and a white image would give {white:g}. {advice}; or raise --alpha"
        )
    dispersion = _dispersion(counts)
    if dispersion is not None and dispersion < LEAST_DISPERSION:
        raise InputError(
            f"{path} does not hold photon counts: its noise variance is {dispersion:.2g} times its "
            "mean, where counts give 1. Use raw data, before any smoothing or compression, "
            "and check --gain and --offset"
        )
    if dispersion is not None and dispersion > MOST_DISPERSION:
        log.warning(
            "%s has %.2g times the noise variance of photon counts: check --gain.", path, dispersion
        )
    return counts.astype(np.float32)


def _dispersion(counts: np.ndarray) -> float | None:
    """The noise variance over the mean, from the finest detail, which a blurred image lacks."""
    if min(counts.size, counts.sum()) < ENOUGH_EVIDENCE or min(counts.shape[1:]) < 2:
        return None
    detail = np.diff(np.diff(counts, axis=1), axis=2) / 2
    return float(np.square(detail).mean() / counts.mean())
