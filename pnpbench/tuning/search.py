"""One search: the first trials, then proposals, each dropped as soon as it is hopeless."""

import json
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Protocol

from pnpbench.io.atomic import write_text
from pnpbench.io.hashing import seed_from
from pnpbench.tuning.proposals import at_random, propose
from pnpbench.tuning.space import Space, Values

# Proposals take turns: anywhere, near the best so far, and very near it.
REACHES = (1.0, 0.2, 0.1)
# After this share of the images, a trial this many dB behind the best on them is dropped.
RUNGS = ((0.25, 0.5), (0.5, 0.25), (1.0, math.inf))
MOST_ATTEMPTS = 30  # at a new and valid setting, before the space counts as exhausted


class Objective(Protocol):
    @property
    def size(self) -> int:
        """The number of problems."""

    def allows(self, values: Values) -> bool: ...

    def scores(self, values: Values, count: int) -> list[float]:
        """The PSNR on each of the first `count` problems, or −∞ where it failed."""


@dataclass(frozen=True)
class Trial:
    values: Values
    scores: list[float]
    score: float
    """The mean PSNR. For a pruned trial, the best one's less the gap between them."""
    pruned: bool = False


def search(
    space: Space,
    first: Sequence[Values],
    objective: Objective,
    count: int,
    seed: int,
    journal: Path,
    report: Callable[[Trial], None],
) -> list[Trial]:
    """Make `count` trials, or as many as the space holds.

    The settings tried are kept in `journal`, so a resumed search takes the same path even on a
    machine that would round its proposals differently.
    """
    recorded: list[Values] = json.loads(journal.read_bytes()) if journal.exists() else []
    trials: list[Trial] = []
    while len(trials) < count:
        tried = [_plain(trial.values) for trial in trials]
        candidates = _candidates(space, [*_revived(space, recorded), *first], trials, seed)
        fresh = (v for v in candidates if _plain(v) not in tried and objective.allows(v))
        if (values := next(fresh, None)) is None:
            break
        if _plain(values) not in recorded:
            write_text(journal, json.dumps([*tried, _plain(values)]))
        trials.append(_try(values, objective, best_of(trials)))
        report(trials[-1])
    return trials


def one_more(trials: Sequence[Trial], values: Values, objective: Objective) -> Trial | None:
    """A trial after the search, unless the values were tried or are not valid."""
    if any(values == trial.values for trial in trials) or not objective.allows(values):
        return None
    return _try(values, objective, best_of(trials))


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
        if best and (gap := fmean(best.scores[:count]) - fmean(scores)) > patience:
            return Trial(values, scores, best.score - gap, pruned=True)
    return Trial(values, scores, fmean(scores))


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
