"""Student's intervals over independent units: images, or their groups. A tie is a gap whose
interval holds 0, so the two cannot disagree."""

import numpy as np
import pandas as pd
from scipy import stats

SIGNIFICANCE = 0.05
COLUMNS = ["rank", "gap", "gap_low", "gap_high", "p_value", "wins"]


def intervals(scores: np.ndarray, significance: float = SIGNIFICANCE) -> np.ndarray:
    """Of each row's mean, as rows × 2. NaN for a single unit."""
    units = scores.shape[1]
    if units < 2:
        return np.full((len(scores), 2), np.nan)
    reach = stats.t.isf(significance / 2, units - 1) * _standard_errors(scores)
    return scores.mean(1)[:, None] + np.outer(reach, [-1, 1])


def against_leader(merit: pd.DataFrame) -> pd.DataFrame:
    """For entries × units, of which higher is better: each rank, the gap to the first leader,
    and on how many units it beats that leader.

    The leader is picked from these scores, so it could have been any entry. The intervals therefore
    hold for all pairs at once, by Bonferroni's bound.
    """
    means = merit.mean(axis=1)
    table = pd.DataFrame(np.nan, index=merit.index, columns=COLUMNS)
    table["rank"] = means.rank(method="min", ascending=False)
    if len(merit):
        gaps = (merit - merit.loc[means.idxmax()]).to_numpy()
        pairs, units = max(1, len(merit) * (len(merit) - 1) // 2), merit.shape[1]
        table["gap"], table["wins"] = gaps.mean(1), (gaps > 0).sum(1)
        table[["gap_low", "gap_high"]] = intervals(gaps, SIGNIFICANCE / pairs)
        if units > 1:
            with np.errstate(all="ignore"):  # 0/0 where the scores are identical
                t = np.nan_to_num(np.abs(gaps.mean(1)) / _standard_errors(gaps))
            table["p_value"] = (2 * pairs * stats.t.sf(t, units - 1)).clip(max=1)
        table.loc[means.idxmax(), ["gap_low", "gap_high", "p_value", "wins"]] = np.nan
    return table.assign(tied=table["gap_high"] >= 0)


def _standard_errors(scores: np.ndarray) -> np.ndarray:
    errors: np.ndarray = scores.std(1, ddof=1) / np.sqrt(scores.shape[1])
    return errors
