"""Paired intervals and tests over images."""

import warnings

import numpy as np
from scipy import stats

RESAMPLES = 2000
CONFIDENCE = 0.95
SIGNIFICANCE = 0.05


def bootstrap_intervals(scores: np.ndarray) -> np.ndarray:
    """Percentile intervals of each row's mean, as 2 × rows. All rows see the same resamples."""
    images = scores.shape[1]
    shares = np.full(images, 1 / images)
    weights = np.random.default_rng(0).multinomial(images, shares, RESAMPLES) / images
    tail = (1 - CONFIDENCE) / 2
    return np.quantile(weights @ scores.T, [tail, 1 - tail], axis=0)


def holm(p_values: np.ndarray) -> np.ndarray:
    """Holm's adjustment, which bounds the chance of any false difference."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return adjusted.clip(max=1)


def against_leader(leader: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Holm-adjusted p-values of a two-sided paired t-test of each row against the leader."""
    if not len(others):
        return np.empty(0)
    with warnings.catch_warnings(action="ignore"):  # scipy warns of constant differences
        p_values = stats.ttest_1samp(others - leader, 0, axis=1).pvalue
    return holm(np.nan_to_num(p_values, nan=1.0))  # NaN: the scores are identical
