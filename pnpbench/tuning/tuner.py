"""From a task to its searches, and from each search to a tuned entry."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from statistics import fmean

from pnpbench.io.hashing import digest, seed_from
from pnpbench.model.dataset import Dataset
from pnpbench.model.denoiser import Denoiser
from pnpbench.model.method import Method
from pnpbench.model.operator import Operator
from pnpbench.task.keys import SearchKey
from pnpbench.task.labels import kernel_label
from pnpbench.task.loading import Choice, Task
from pnpbench.task.selection import Selection
from pnpbench.task.settle import usual_denoiser
from pnpbench.task.tuned import Tuned, TunedSettings, denoiser_choices
from pnpbench.tuning.search import Trial, best_of, one_more, search
from pnpbench.tuning.space import DENOISER, Scale, Space, Values, free_parameters
from pnpbench.tuning.trials import Bench, Problems
from pnpbench.tuning.validation import Validation, described, stand_ins

log = logging.getLogger("pnpbench")


@dataclass(frozen=True)
class Target:
    """What one search is for."""

    choice: Choice[Method]
    denoiser: Denoiser | None
    """The task's, or the usual one if it names none."""
    operator: Operator
    alpha: float
    datasets: list[Dataset]
    """For validation."""

    def __str__(self) -> str:
        place = SearchKey.of(self.choice.component, self.denoiser, self.operator, self.alpha)
        named = place.denoiser if self.choice.denoiser else None
        parts = [place.method, named, place.denoiser_variant, place.kernel or place.operator]
        return ", ".join(filter(None, [*parts, place.operator_variant, f"α={self.alpha:g}"]))


def targets(task: Task, only: Selection) -> Iterator[Target]:
    """Datasets that share a denoiser share a search, as they will share its outcome."""
    for choice, operator, alpha in product(task.methods, task.operators, sorted(task.header.alpha)):
        sharing: dict[str, list[tuple[Denoiser | None, Dataset]]] = defaultdict(list)
        for dataset in task.datasets:
            denoiser = usual_denoiser(choice, dataset, operator.component, task.reader)
            labels = {
                "dataset": dataset.name,
                "method": choice.component.name,
                "denoiser": denoiser.name if denoiser else None,
                "operator": operator.component.name,
                "kernel": kernel_label(operator.component),
                "alpha": alpha,
            }
            if all(rule.allows(labels) for rule in (only, choice.when, operator.when)):
                sharing[repr(denoiser)] += [(denoiser, one) for one in stand_ins(task, dataset)]
        for pairs in sharing.values():
            datasets = list({repr(dataset): dataset for _, dataset in pairs}.values())
            yield Target(choice, pairs[0][0], operator.component, alpha, datasets)


@dataclass(frozen=True)
class _Searched:
    target: Target
    space: Space
    problems: Problems
    held_out: Problems
    chooses_denoiser: bool
    trials: list[Trial]
    """At least one worked."""

    @property
    def best(self) -> Trial:
        best = best_of(self.trials)
        assert best
        return best


class Tuner:
    def __init__(self, task: Task, bench: Bench, trials: int) -> None:
        self._task, self._bench, self._trials = task, bench, trials
        self._defaults = TunedSettings()
        self._families: dict[str, list[_Searched]] = defaultdict(list)

    def tune(self, target: Target) -> Iterator[Tuned]:
        """The target's entry, then anew those of lower α, which each try its choice.

        A search starts from the α below it, so the lowest would otherwise have the least help.
        """
        family = self._families[repr((target.choice, target.denoiser, target.operator))]
        if not (latest := self._search(target, [done.best.values for done in family[-1:]])):
            return
        yield self._entry(latest)
        offer = latest.best.values
        for place, done in enumerate(family):
            if done.space == latest.space and (
                trial := one_more(done.trials, offer, done.problems)
            ):
                _report(done.target, trial)
                family[place] = replace(done, trials=[*done.trials, trial])
                yield self._entry(family[place])
        family.append(latest)

    def _search(self, target: Target, inherited: list[Values]) -> _Searched | None:
        method, task = target.choice.component, self._task
        validation = Validation.split(target.datasets)
        choice = replace(target.choice, denoiser=target.denoiser)
        problems = Problems(
            task, choice, target.operator, target.alpha, validation.searched, self._bench
        )
        space = free_parameters(method, choice.ranges)
        own = {key: getattr(method, key) for key in space}
        rivals = self._usable_denoisers(target, problems, own)
        if rivals:
            space, own = space | {DENOISER: rivals}, own | {DENOISER: rivals[0]}
        if not space:
            return None
        cells = problems.cells(own)
        if skip := next((cell.skip for cell in cells if cell.skip), None):
            log.warning("%s is not tuned: %s", target, skip)
            return None
        first = [own | start for start in self._starts(target, space, rivals, inherited)]
        name = digest([[cell.id for cell in cells], repr(space)])
        trials = search(
            space,
            first,
            problems,
            self._trials,
            seed_from(task.header.seed, method.name, target.alpha),
            self._bench.store.folder / "searches" / f"{name}.json",
            partial(_report, target),
        )
        if best_of(trials) is None:
            cause = self._bench.rows(problems.cells(trials[0].values)[:2])
            why = next((row["message"] for row in cause if row["status"] != "ok"), "it diverged")
            log.warning("%s is not tuned: every trial failed, as the first did: %s", target, why)
            return None
        held_out = replace(problems, scenes=validation.held_out)
        return _Searched(target, space, problems, held_out, bool(rivals), trials)

    def _entry(self, done: _Searched) -> Tuned:
        target, best = done.target, done.best
        chosen = dict(best.values)
        denoiser = target.denoiser
        if done.chooses_denoiser:
            denoiser = self._denoiser(chosen.pop(DENOISER))
        return Tuned(
            **dict(SearchKey.of(target.choice.component, denoiser, target.operator, target.alpha)),
            chosen=chosen,
            denoiser_chosen=done.chooses_denoiser or None,
            psnr=round(best.score, 3),
            held_out_psnr=_held_out(target, done.held_out, best),
            trials=len(done.trials),
            on_edge=_on_edge(target, done.space, done.problems, best) or None,
            validation=described(target.datasets),
        )

    def _denoiser(self, name: str) -> Denoiser:
        return self._task.reader.denoiser({"name": name})

    def _usable_denoisers(self, target: Target, problems: Problems, own: Values) -> tuple[str, ...]:
        """Those that compete, with the usual one first; none if that leaves no choice."""
        if target.choice.denoiser or not (usual := target.denoiser):
            return ()
        rivals = [
            name
            for name in denoiser_choices(target.choice.component, usual)
            if name != usual.name
            and not any(c.skip for c in problems.cells(own | {DENOISER: name}))
        ]
        return (usual.name, *rivals) if rivals else ()

    def _starts(
        self, target: Target, space: Space, rivals: tuple[str, ...], inherited: list[Values]
    ) -> Iterator[Values]:
        """The last α's choice, today's defaults for each denoiser, and the authors' settings."""
        method = target.choice.component
        starts = list(inherited)
        for denoiser in map(self._denoiser, rivals) if rivals else [target.denoiser]:
            current = self._defaults.apply(method, denoiser, target.operator, target.alpha)
            starts.append(
                dict(current) | ({DENOISER: denoiser.name} if rivals and denoiser else {})
            )
        for start in (*starts, *method.first_trials):
            yield {
                key: value
                for key, value in start.items()
                if key in space and (isinstance(axis := space[key], Scale) or value in axis)
            }


def _report(target: Target, trial: Trial) -> None:
    log.info("%s: %s %s", target, trial.values, _verdict(trial))


def _verdict(trial: Trial) -> str:
    if trial.score == -math.inf:
        return "failed or diverged"
    return "is dropped" if trial.pruned else f"gives {trial.score:.3f} dB"


def _held_out(target: Target, problems: Problems, best: Trial) -> float | None:
    if not problems.size:
        log.warning("%s: one validation image leaves none to check the choice on", target)
        return None
    score = fmean(problems.scores(best.values, problems.size))
    if score == -math.inf:
        log.warning("%s: the choice fails on an image that the search did not see", target)
        return None
    log.info("%s: %s gives %.3f dB on held-out images", target, best.values, score)
    return round(score, 3)


def _on_edge(target: Target, space: Space, problems: Problems, best: Trial) -> list[str]:
    """The parameters chosen at an end of their range, unless nothing valid lies beyond it."""
    keys = []
    for key, axis in space.items():
        beyond = axis.beyond(best.values[key]) if isinstance(axis, Scale) else None
        if beyond is not None and problems.allows(best.values | {key: beyond}):
            keys.append(key)
            log.warning(
                "%s: %s = %g is on the edge of its range, so a better value may lie beyond: "
                "widen it with search.%s = [LOW, HIGH] in the method's table",
                *(target, key, best.values[key], key),
            )
    return keys
