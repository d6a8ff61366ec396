"""Autocorrelation, effective sample size and R-hat of chains × steps arrays.

Each gives None where it is undefined, so that a frozen or NaN chain never looks well mixed.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np

FEWEST_STEPS = 8
TAILS = (0.05, 0.95)
WORST_RHAT = 99.0  # stands for infinity, where each half of a chain holds one value
FLIPPING = -0.5  # the lag-1 autocorrelation below which a history swings to and fro


class Mixing(NamedTuple):
    ess: float
    """The smaller of bulk and tail ESS, and at most the number of draws."""
    rhat: float
    """Split, rank-normalised and folded (Vehtari et al. 2021)."""


def acf(series: np.ndarray) -> np.ndarray | None:
    """The autocorrelation at every lag, averaged over chains."""
    if not _usable(series):
        return None
    covariance: np.ndarray = _arviz().autocov(series, axis=1).mean(0)
    return covariance / covariance[0]


def measure(series: np.ndarray) -> Mixing | None:
    """A history that swings to and fro has a precise mean, though it may never forget where it
    began. It is judged with every second step mirrored too, and gets the worse figures."""
    if not _usable(series):
        return None
    centred = series - series.mean()
    views = [series]
    if (centred[:, 1:] * centred[:, :-1]).mean() < FLIPPING * np.square(centred).mean():
        views += [centred * (-1) ** np.arange(series.shape[1]), _by_parity(series)]
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        sizes, rhats = [_ess(view) for view in views[:2]], [_rhat(view) for view in views]
    if np.isnan([*sizes, rhats[0]]).any():
        return None
    return Mixing(float(min(*sizes, series.size)), float(min(np.nanmax(rhats), WORST_RHAT)))


def _arviz() -> Any:
    from arviz_stats.base import array_stats  # slow to import, and `restore` needs none of it

    return array_stats


def _ess(series: np.ndarray) -> float:
    return float(min(_arviz().ess(series), _arviz().ess(series, method="tail", prob=TAILS)))


def _rhat(series: np.ndarray) -> float:
    half = series.shape[1] // 2  # ArviZ wants two chains
    chains = series if len(series) > 1 else np.stack([series[0, :half], series[0, -half:]])
    return float(_arviz().rhat(chains))


def _by_parity(series: np.ndarray) -> np.ndarray:
    """The even and the odd steps, as chains of their own."""
    steps = series.shape[1] // 2 * 2
    return np.concatenate([series[:, 0:steps:2], series[:, 1:steps:2]])


def _usable(series: np.ndarray) -> bool:
    if series.shape[1] < FEWEST_STEPS or not np.isfinite(series).all():
        return False
    return bool((np.ptp(series, axis=1) > 0).all())
