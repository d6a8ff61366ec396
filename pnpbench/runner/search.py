"""A compass search over a method's parameters, with a fixed number of trials."""

from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any

Values = dict[str, Any]
Space = Mapping[str, float | Sequence[Any]]
MOST_ROUNDS = 8


def compass_search(
    start: Values, space: Space, trials: int, score: Callable[[Values], float | None]
) -> tuple[Values, float, int]:
    """The best values found, their score, and the trials spent.

    Each parameter in turn is moved for as long as that helps, and its factor shrinks afterwards.
    `score` gives None for invalid values, which cost no trial, and −∞ for ones that fail.
    """
    seen: dict[str, float | None] = {}
    best, best_score = start, -float("inf")

    def spent() -> int:
        return sum(value is not None for value in seen.values())

    def improves(values: Values) -> bool:
        nonlocal best, best_score
        if repr(values) in seen or spent() >= trials:
            return False
        value = seen[repr(values)] = score(values)
        if value is None or value <= best_score:
            return False
        best, best_score = values, value
        return True

    improves(start)
    for lap, (key, moves) in product(range(MOST_ROUNDS), space.items()):
        if isinstance(moves, Sequence):
            for choice in moves:
                improves(best | {key: choice})
            continue
        # While nothing works, look further afield instead.
        size = moves ** (2**lap if best_score == -float("inf") else 0.6**lap)
        for factor in (size, 1 / size):
            moved = False
            while improves(best | {key: _scaled(best[key], factor)}):
                moved = True
            if moved:
                break
    return best, best_score, spent()


def _scaled(value: float, factor: float) -> float:
    if isinstance(value, int):
        scaled = round(value * factor)
        return max(1, scaled if scaled != value else value + (1 if factor > 1 else -1))
    return float(f"{value * factor:.3g}")
