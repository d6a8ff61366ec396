"""A short summary of a problem's counts, which tells whether two rows measured the same thing.

A hash would not do: another processor's rounding moves a few counts by one.
"""

import math
from functools import lru_cache

import numpy as np

SIGNED_SUMS = 4
ROUNDING = 1e-6  # of the expected counts, and so about the share of photons that it can move


@lru_cache(maxsize=4)
def _signs(size: int) -> np.ndarray:
    return np.random.RandomState(0).randint(2, size=(SIGNED_SUMS, size), dtype=np.int8) * 2 - 1


def summary(counts: np.ndarray) -> str:
    """Their number, their total, and their sums under a few fixed patterns of signs."""
    flat = counts.astype(np.float64).ravel()
    sums = (flat.size, flat.sum(), *((signs * flat).sum() for signs in _signs(flat.size)))
    return " ".join(f"{value:.0f}" for value in sums)


def agree(first: str, second: str) -> bool:
    if first == second:
        return True
    (size, total, *sums), (other_size, other_total, *others) = (
        list(map(float, text.split())) for text in (first, second)
    )
    moved = 2 + ROUNDING * total
    spread = math.dist(sums, others) / math.sqrt(SIGNED_SUMS)
    return size == other_size and abs(total - other_total) <= 3 * moved and spread <= 3 * moved**0.5
