"""One search: the first trials, then proposals, each dropped as soon as it is hopeless."""

import json
import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from pnpbench.io.atomic import write_text
from pnpbench.io.hashing import seed_from
from pnpbench.tuning.proposals import at_random, propose
from pnpbench.tuning.space import Scale, Space, Values

# Proposals take turns: anywhere, near the best so far, and very near it.
REACHES = (1.0, 0.2, 0.1)
# After this share of the images, a trial this many dB behind the best on them is dropped.
RUNGS = ((0.2, 0.5), (0.33, 0.3), (0.55, 0.15), (1.0, math.inf))
MOST_ATTEMPTS = 30  # at a new and valid setting, before the space counts as exhausted
MOST_WIDENINGS = 3  # of one range
TRIALS_A_WIDENING = 3


class Objective(Protocol):
    @property
    def size(self) -> int:
        """The number of problems."""

    def allows(self, values: Values) -> bool: ...

    def scores(self, values: Values, count: int) -> list[float]:
        """The score on each of the first `count` problems, or −∞ where it has none."""

    def merit(self, scores: Sequence[float]) -> float:
        """Their mean, in dB and with higher for better."""


@dataclass(frozen=True)
class Trial:
    values: Values
    scores: list[float]
    score: float
    """Their merit. For a pruned trial, the best one's less the gap between them."""
    pruned: bool = False


class Search:
    """Every setting is judged by each objective, and the objectives take turns to steer.

    The settings tried are kept in `journal`, so a resumed search takes the same path even on a
    machine that would round its proposals differently.
    """

    def __init__(
        self,
        space: Space,
        objectives: Sequence[Objective],
        seed: int,
        journal: Path,
        report: Callable[[list[Trial]], None],
        bounded: Collection[str] = (),
    ) -> None:
        """The ranges of the `bounded` parameters are never widened."""
        self.space, self.objectives = dict(space), objectives
        self.trials: list[list[Trial]] = [[] for _ in objectives]
        """For each objective, and of the same settings."""
        self._seed, self._journal, self._report = seed, journal, report
        self._widenings = Counter(dict.fromkeys(bounded, MOST_WIDENINGS))

    def run(
        self,
        first: Sequence[Values],
        count: int,
        extend: bool = False,
        progress: Callable[[float], None] = lambda share: None,
    ) -> None:
        """Make `count` trials, or as many as the space holds. In the second half, a range whose
        edge leads is widened. With `extend`, one that is widened at the end gets more trials."""
        recorded = json.loads(self._journal.read_bytes()) if self._journal.exists() else []
        waiting, half = [*_revived(self.space, recorded), *first], count / 2
        while (done := len(self.trials[0])) < count:
            steering = self.trials[done % len(self.trials)]
            candidates = _candidates(self.space, waiting, steering, self._seed)
            if (values := next(filter(self._is_new, candidates), None)) is None:
                break
            if _plain(values) not in recorded:
                write_text(self._journal, json.dumps([*self._tried(), _plain(values)]))
            self.offer(values)
            progress((done + 1) / count)
            if done + 1 >= half and (outer := [*self._widen(), *self._unvaried()]):
                waiting += outer
                count = max(count, done + 1 + TRIALS_A_WIDENING * extend)

    def offer(self, values: Values) -> bool:
        """Make a trial, unless the values were tried or are not valid."""
        if not self._is_new(values):
            return False
        for objective, trials in zip(self.objectives, self.trials, strict=True):
            trials.append(_try(values, objective, best_of(trials)))
        self._report([trials[-1] for trials in self.trials])
        return True

    def leaders(self) -> list[Values]:
        return [best.values for best in map(best_of, self.trials) if best]

    def _tried(self) -> list[Values]:
        return [_plain(trial.values) for trial in self.trials[0]]

    def _is_new(self, values: Values) -> bool:
        return _plain(values) not in self._tried() and self.objectives[0].allows(values)

    def _unvaried(self) -> Iterator[Values]:
        """Yields a setting that moves each number which no trial has moved yet."""
        for leader in self.leaders()[:1]:
            for key, axis in self.space.items():
                if isinstance(axis, Scale) and len({tried[key] for tried in self._tried()}) == 1:
                    moved = leader | {
                        key: axis.value(0.25 if axis.place(leader[key]) > 0.5 else 0.75)
                    }
                    yield from filter(self._is_new, [moved])

    def _widen(self) -> Iterator[Values]:
        """Yields a setting to try in each new stretch."""
        for leader in self.leaders():
            for key, axis in self.space.items():

                def valid(value: float, key: str = key, leader: Values = leader) -> bool:
                    return self.objectives[0].allows(leader | {key: value})

                may = self._widenings[key] < MOST_WIDENINGS
                if may and isinstance(axis, Scale) and (wider := axis.widened(leader[key], valid)):
                    self.space[key] = wider[0]
                    self._widenings[key] += 1
                    yield leader | {key: wider[1]}


def best_of(trials: Sequence[Trial]) -> Trial | None:
    worked = [trial for trial in trials if trial.score > -math.inf]
    return max(worked, key=lambda trial: trial.score, default=None)


def _candidates(
    space: Space, waiting: Sequence[Values], trials: Sequence[Trial], seed: int
) -> Iterator[Values]:
    yield from waiting
    history = [(trial.values, trial.score) for trial in trials]
    for attempt in range(MOST_ATTEMPTS):
        draw = seed_from(seed, len(trials), attempt) % 2**32
        reach = REACHES[(len(trials) + attempt) % len(REACHES)]
        if attempt >= len(REACHES):
            yield at_random(space, draw)
        elif reach == 1 and (others := _neglected(space, trials)):
            yield propose(
                space, [(trial.values, trial.score) for trial in others], draw, REACHES[1]
            )
        else:
            yield propose(space, history, draw, reach)


def _neglected(space: Space, trials: Sequence[Trial]) -> list[Trial]:
    """The trials of a choice that has only ever been dropped. Another denoiser's ridge lies
    elsewhere, so it gets the far turns until it has had one fair setting."""
    groups = [
        [trial for trial in trials if trial.values[key] == choice]
        for key, axis in space.items()
        if isinstance(axis, tuple)
        for choice in axis
    ]
    dropped = [group for group in groups if (best := best_of(group)) and best.pruned]
    return min(dropped, key=len, default=[])


def _try(values: Values, objective: Objective, best: Trial | None) -> Trial:
    for share, patience in RUNGS:
        count = min(objective.size, max(2, math.ceil(share * objective.size)))
        scores = objective.scores(values, count)
        if count == objective.size or -math.inf in scores:
            break
        if (
            best
            and (gap := objective.merit(best.scores[:count]) - objective.merit(scores)) > patience
        ):
            return Trial(values, scores, best.score - gap, pruned=True)
    return Trial(values, scores, -math.inf if -math.inf in scores else objective.merit(scores))


def _plain(values: Values) -> Values:
    return dict(json.loads(json.dumps(values, default=str)))


def _revived(space: Space, recorded: list[Values]) -> Iterator[Values]:
    """JSON turns a choice such as a tuple into something else, so choices are looked up again."""
    for values in recorded:
        yield values | {
            key: choice
            for key, axis in space.items()
            if isinstance(axis, tuple)
            for choice in axis
            if _plain({key: choice})[key] == values[key]
        }
