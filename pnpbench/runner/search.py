"""A compass search over a method's parameters, with a fixed number of trials."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

Values = dict[str, Any]
Space = Mapping[str, float | Sequence[Any]]
FINEST = 1.02  # a smaller factor is not worth a trial
WIDEST = 1e4
LARGEST_HOPE = 1.0  # a collapse on one side promises little on the other


@dataclass
class _Axis:
    key: str
    factor: float
    hope: float = math.inf
    """The gain to expect of the next move, judged by the last one."""
    turned: bool = False
    """Whether the other direction is already known to be worse."""

    def learn(self, gain: float) -> None:
        if gain > 0:
            self.hope, self.turned = gain, True
            return
        loss = min(-gain, LARGEST_HOPE)
        if self.turned:  # the optimum is bracketed
            self.factor, self.hope, self.turned = self.factor**0.5, min(loss, self.hope) / 4, False
        else:
            self.factor, self.hope, self.turned = 1 / self.factor, min(loss, self.hope), True

    def widen(self) -> None:
        """While no trial has worked, look further afield on alternate sides."""
        self.factor = self.factor ** (-2 if self.turned else -1)
        self.hope, self.turned = 1 / abs(math.log(self.factor)), not self.turned

    def spent(self) -> bool:
        return not FINEST < max(self.factor, 1 / self.factor) < WIDEST


def compass_search(
    start: Values, space: Space, trials: int, score: Callable[[Values], float | None]
) -> tuple[Values, float, int]:
    """The best values found, their score, and the trials spent.

    Every choice is tried once. After that, each trial moves the parameter that promises most, so
    that a long gentle slope cannot use up the budget. `score` gives None for invalid values,
    which cost no trial, and −∞ for ones that fail.
    """
    seen: dict[str, float | None] = {}
    best, best_score = start, -math.inf

    def spent() -> int:
        return sum(value is not None for value in seen.values())

    def gain(values: Values) -> float:
        nonlocal best, best_score
        if repr(values) not in seen and spent() < trials:
            seen[repr(values)] = score(values)
        value, before = seen.get(repr(values)), best_score
        if value is None or value == -math.inf:
            return -math.inf
        if value > best_score:
            best, best_score = values, value
        return value - before

    gain(start)
    axes = []
    for key, moves in space.items():
        if isinstance(moves, Sequence):
            for choice in moves:
                gain(best | {key: choice})
        else:
            axes.append(_Axis(key, moves))
    while spent() < trials and (live := [axis for axis in axes if not axis.spent()]):
        axis = max(live, key=lambda axis: axis.hope)
        gained = gain(best | {axis.key: _scaled(best[axis.key], axis.factor)})
        if best_score == -math.inf:
            axis.widen()
        else:
            axis.learn(gained)
    return best, best_score, spent()


def _scaled(value: float, factor: float) -> float:
    if isinstance(value, int):
        scaled = round(value * factor)
        return max(1, scaled if scaled != value else value + (1 if factor > 1 else -1))
    return float(f"{value * factor:.3g}")
