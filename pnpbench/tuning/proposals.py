"""The next settings to try, from a Gaussian process that Optuna fits to the trials so far."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import optuna
from optuna.distributions import CategoricalDistribution, FloatDistribution

from pnpbench.tuning.space import Scale, Space, Values

History = Sequence[tuple[Values, float]]
WORST_GAP = 6.0  # in dB; a divergence counts as this, and so does anything worse
KNEE = 0.5  # gaps are compressed beyond this, so that a cliff does not hide the ridge above it


def propose(space: Space, history: History, seed: int, reach: float = 1.0) -> Values:
    """Settings within `reach` of the best so far, as a share of each range.

    The same arguments give the same proposal. A failed trial has a score of −∞.
    """
    leader, best = max(history, key=lambda trial: trial[1], default=({}, -math.inf))
    if best == -math.inf:
        return at_random(space, seed)
    box = {key: _around(axis, leader[key], reach) for key, axis in space.items()}
    with _quietly():
        study = optuna.create_study(
            sampler=optuna.samplers.GPSampler(seed=seed, n_startup_trials=1)
        )
        for values, score in history:
            places = {key: _place(axis, values[key], box[key]) for key, axis in space.items()}
            if None not in places.values():
                loss = math.log1p(min(best - score, WORST_GAP) / KNEE)
                trial = optuna.trial.create_trial(params=places, distributions=box, value=loss)
                study.add_trial(trial)
        return _values(space, study.ask(box).params)


def at_random(space: Space, seed: int) -> Values:
    box = {key: _around(axis, None, 1.0) for key, axis in space.items()}
    with _quietly():
        study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed))
        return _values(space, study.ask(box).params)


def _around(axis: Scale | tuple[Any, ...], value: Any, reach: float) -> Any:
    if not isinstance(axis, Scale):
        return CategoricalDistribution(range(len(axis)) if reach == 1 else [axis.index(value)])
    centre = 0 if reach == 1 else axis.place(value)
    return FloatDistribution(max(0, centre - reach), min(1, centre + reach))


def _place(axis: Scale | tuple[Any, ...], value: Any, side: Any) -> float | None:
    """Where a value lies along one side of the box, or None if it is outside."""
    if not isinstance(axis, Scale):
        return axis.index(value) if axis.index(value) in side.choices else None
    inside = min(side.high, max(side.low, axis.place(value)))
    # A proposal on the box's face may have been rounded to just outside it.
    rounded = axis.value(inside) == value
    return inside if rounded or inside == axis.place(value) else None


def _values(space: Space, places: dict[str, Any]) -> Values:
    return {
        key: axis.value(places[key]) if isinstance(axis, Scale) else axis[places[key]]
        for key, axis in space.items()
    }


@contextmanager
def _quietly() -> Iterator[None]:
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)
