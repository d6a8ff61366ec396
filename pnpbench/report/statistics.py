"""Intervals and tests over independent units: images, or their groups.

Means get Student's intervals. Tests count signs, because gaps in dB are skewed: a leader's largest
wins would widen a t interval, and so keep its worst rivals in the running.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy  # `scipy.stats` is slow to import, and so loads on first use

SIGNIFICANCE = 0.05
COLUMNS = ["rank", "gap", "gap_low", "gap_high", "p_value", "wins"]


def intervals(scores: np.ndarray) -> np.ndarray:
    """Of each row's mean, as rows × 2. NaN for a single unit."""
    units = scores.shape[1]
    if units < 2:
        return np.full((len(scores), 2), np.nan)
    with np.errstate(invalid="ignore"):  # a perfect estimate has an infinite PSNR
        errors = scores.std(1, ddof=1) / np.sqrt(units)
        reach = scipy.stats.t.isf(SIGNIFICANCE / 2, units - 1) * errors
        return scores.mean(1)[:, None] + np.outer(reach, [-1, 1])


def can_test(comparisons: int, units: int) -> bool:
    """Whether losing on every unit would be significant, among so many one-sided comparisons."""
    return comparisons > 0 and comparisons * 0.5**units <= SIGNIFICANCE


def best_p_values(merit: np.ndarray) -> np.ndarray:
    """For entries × units, of which higher is better: each entry's p-value for being the best, from
    its most losses to any one other entry. NaN if the units are too few to rule any out.

    Only the entry that is the best can be ruled out wrongly, and it meets k − 1 others, so that is
    the correction. An equal score is not a loss.
    """
    entries, units = merit.shape
    if not can_test(entries - 1, units):
        return np.full(entries, np.nan)
    losses = np.array([(merit > own).sum(1).max() for own in merit])
    return np.minimum(1, (entries - 1) * scipy.stats.binom.sf(losses - 1, units, 0.5))


def against_leader(merit: pd.DataFrame) -> pd.DataFrame:
    """Each entry's rank, its gap to the first leader, and on how many units it beats that leader.
    `tied` is true for one that was tested and could still be the best, as the leader may be."""
    means = merit.mean(axis=1)
    table = pd.DataFrame(np.nan, index=merit.index, columns=COLUMNS)
    table["rank"] = means.rank(method="min", ascending=False)
    if len(merit):
        gaps = (merit - merit.loc[means.idxmax()]).to_numpy()
        table["gap"], table["wins"] = gaps.mean(1), (gaps > 0).sum(1)
        table[["gap_low", "gap_high"]] = intervals(gaps)
        table["p_value"] = best_p_values(merit.to_numpy())
        table.loc[means.idxmax(), ["gap_low", "gap_high", "wins"]] = np.nan
    return table.assign(tied=table["p_value"] > SIGNIFICANCE)


def sign_test(wins: int, losses: int) -> float:
    """Two-sided, for a pair that was named beforehand."""
    return float(scipy.stats.binomtest(wins, wins + losses).pvalue) if wins + losses else 1.0


def holm(p_values: Sequence[float]) -> list[float]:
    """Adjusted so that the chance of any false finding among them is at most the level."""
    order = np.argsort(p_values)
    scaled = np.asarray(p_values)[order] * np.arange(len(order), 0, -1)
    return list(map(float, np.minimum(1, np.maximum.accumulate(scaled))[np.argsort(order)]))
