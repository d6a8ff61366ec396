"""Autocorrelation, effective sample size and split R-hat of chains × steps arrays.

Each gives None where it is undefined, so that a frozen or NaN chain never looks well mixed.
"""

import numpy as np
from scipy import fft

FEWEST_STEPS = 8


def acf(series: np.ndarray) -> np.ndarray | None:
    """The autocorrelation at every lag, averaged over chains."""
    if not _usable(series):
        return None
    covariance = _autocovariance(series).mean(0)
    return covariance / covariance[0]


def ess(series: np.ndarray) -> float | None:
    """The effective sample size of the mean (Vehtari et al. 2021), over split chains."""
    if not _usable(series):
        return None
    halves = _split(series)
    steps = halves.shape[1]
    covariance = _autocovariance(halves).mean(0)
    pooled = covariance[0] + halves.mean(1).var(ddof=1)
    if pooled <= 0:
        return None
    correlation = 1 - (covariance[0] * steps / (steps - 1) - covariance) / pooled
    correlation[0] = 1
    # Geyer's rule: sums of neighbouring lags are positive and falling; the rest is noise.
    pairs = correlation[: steps // 2 * 2].reshape(-1, 2).sum(1)
    positive = np.logical_and.accumulate(pairs > 0)
    time = 2 * np.minimum.accumulate(pairs[positive]).sum() - 1
    return float(halves.size / max(time, 1 / np.log10(halves.size)))


def split_rhat(series: np.ndarray) -> float | None:
    """√(pooled variance / variance within each half of each chain)."""
    if not _usable(series):
        return None
    halves = _split(series)
    steps = halves.shape[1]
    within = halves.var(1, ddof=1).mean()
    if within <= 0:
        return None
    return float(np.sqrt((steps - 1) / steps + halves.mean(1).var(ddof=1) / within))


def _usable(series: np.ndarray) -> bool:
    if series.shape[1] < FEWEST_STEPS or not np.isfinite(series).all():
        return False
    return bool((np.ptp(series, axis=1) > 0).all())


def _split(series: np.ndarray) -> np.ndarray:
    half = series.shape[1] // 2
    return np.concatenate([series[:, :half], series[:, -half:]])


def _autocovariance(series: np.ndarray) -> np.ndarray:
    steps = series.shape[1]
    length = fft.next_fast_len(2 * steps, real=True)
    spectrum = fft.rfft(series - series.mean(1, keepdims=True), length)
    return fft.irfft(np.abs(spectrum) ** 2, length)[:, :steps] / steps
