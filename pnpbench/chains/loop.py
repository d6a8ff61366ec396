"""The one sampling loop. It owns the budget, burn-in, moments, clock and checkpoints."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor

from pnpbench.chains import health, released
from pnpbench.chains.carried import carried
from pnpbench.chains.checkpoint import Checkpoint
from pnpbench.chains.clock import Clock
from pnpbench.errors import InputError
from pnpbench.model.box import lifted
from pnpbench.model.independent import IndependentSampler
from pnpbench.model.prior import Prior
from pnpbench.model.problem import Problem
from pnpbench.model.sampler import Draw, Sampler
from pnpbench.scoring.coverage import coverage_columns
from pnpbench.scoring.estimates import Point
from pnpbench.scoring.history import History, Watch
from pnpbench.scoring.meter import Meter, Work
from pnpbench.scoring.recorder import Recorder, averaged
from pnpbench.scoring.running import RunningMean

CHECK_EVERY = 50  # steps between reads from the device
MOST_FREE_STEPS = 1000

_SAVED = (
    *("state", "recorder", "running", "curve", "work"),
    *("steps", "free_steps", "cost", "first_nfe", "burn_in_nfe"),
)


class Chain:
    """Runs a sampler on a problem."""

    def __init__(
        self,
        sampler: Sampler,
        problem: Problem,
        prior: Prior,
        seed: int,
        watch: Watch | None = None,
        black: float = 0.0,
        scored: bool = False,
    ) -> None:
        """Draws are recorded on a scale whose darkness is at `black`. A chain that is watched, or
        `scored`, keeps the samples that CRPS needs."""
        self.device = problem.counts.device
        self.prior, self.watch, self.black, self.scored = prior, watch, black, scored
        self.target = sampler.posterior(problem, prior)
        self.clock = Clock(self.device)
        self.work = Work()
        with self._setting_up():
            self.sampler = sampler.prepare(self.target)
            self.kernel = self.sampler.build_kernel(self.target)
        self.rng = torch.Generator(self.device).manual_seed(seed)
        self.shape = (sampler.chains, *problem.operator.shape)
        self.state: Any = None
        self.recorder: Recorder | None = None
        self.running: RunningMean | None = None
        self.curve: list[Point] = []
        self.steps = self.free_steps = self.burn_in_nfe = self.first_nfe = 0
        self.carried: Tensor | None = None
        self.cost = sampler.chains * sampler.step_cost()
        self._independent = isinstance(sampler, IndependentSampler)

    @torch.no_grad()
    def run(
        self, checkpoint: Checkpoint | None = None, progress: Callable[[float], None] | None = None
    ) -> Recorder:
        """Spend the budget. Raises Diverged if the chain blows up or freezes."""
        saved = checkpoint.load(self.device) if checkpoint else None
        if saved:
            self._restore(saved)
        else:
            self._begin()
        while self.prior.nfe + self.cost <= self.sampler.nfe:
            self._record(*self._step())
            if progress:
                progress(self.target.progress)
            if checkpoint and checkpoint.due():
                checkpoint.save(self._snapshot())
        return self._finish()

    def history(self) -> History:
        assert self.watch and self.recorder
        lengths = (self.prior.nfe, self.burn_in_nfe, self.sampler.chains)
        start = lifted(self.target.problem.start()[0], self.black)
        return History(self.watch, self.recorder, self.curve, *lengths, start)

    def work_columns(self) -> dict[str, Any]:
        return self.work.columns(self.prior.nfe - self.first_nfe)

    def _meter(self) -> Meter | None:
        _, height, width = self.target.problem.operator.shape
        return Meter(height * width) if self.watch else None

    @contextmanager
    def _setting_up(self) -> Iterator[None]:
        with self.clock.running(meter := self._meter()):
            yield
        if meter:
            self.work.add_once(meter)

    def _begin(self) -> None:
        with self._setting_up():
            start = self.target.problem.start().expand(self.shape).clone()
            self.state = self.kernel.init(start, self.target, self.rng)
        self.burn_in_nfe = self.first_nfe = self.prior.nfe

    def _step(self) -> tuple[Draw, Tensor]:
        """The draw, and what the chain carries."""
        before = self.prior.nfe
        meter = self._meter() if self.work.wants(self.steps) else None
        with self.clock.running(meter):
            self.state = self.kernel.step(self.state, self.target, self.rng)
            unused = self.rng.get_state()
            draw = self.kernel.draw(self.state, self.target, self.rng)
        self.work.add_step(self.prior.nfe - before, meter)
        if not isinstance(draw.sample, Tensor) or draw.sample.shape != self.shape:
            raise TypeError(f"{self.sampler.name} must draw a tensor of shape {self.shape}")
        self.steps += 1
        # A run may need less than its share, and then there is room for more of them.
        shrinks = self._independent and self.steps == 1
        self.cost = max(1 if shrinks else self.cost, self.prior.nfe - before)
        self.free_steps = 0 if self.prior.nfe > before else self.free_steps + 1
        if self.free_steps > MOST_FREE_STEPS:
            health.check_bounded(draw.sample, self.prior.nfe)
            health.check_moving(draw.sample - self.target.problem.start())
            raise TypeError(
                f"{self.sampler.name} made {MOST_FREE_STEPS} steps with no denoiser call, "
                "so it would never spend its budget"
            )
        random = not unused.equal(self.rng.get_state())
        own = carried(self.kernel, self.state, draw, self.target, random)
        # The copy protects what is recorded from a sampler that updates its state in place.
        sample = lifted(draw.sample.clone(), self.black)
        mean = None if draw.mean is None else lifted(draw.mean, self.black)
        return Draw(sample, mean), sample if own is draw.sample else lifted(own, self.black)

    def _record(self, draw: Draw, own: Tensor) -> None:
        nfe, budget, self.carried = self.prior.nfe, self.sampler.nfe, own
        if self.steps % CHECK_EVERY == 0:
            health.check_bounded(draw.sample, nfe)
            self.clock.read()
        if nfe <= self.sampler.burn_in * budget:
            self.burn_in_nfe = nfe
        else:
            if self.recorder is None:
                truth = self.watch.truth if self.watch else None
                end = budget - (budget - nfe) % self.cost if self._independent else budget
                kinds = (not self._independent, self.scored)
                self.recorder = Recorder(draw, self.burn_in_nfe, end, truth, *kinds)
            self.recorder.add(draw, own, nfe)
        if self.watch:
            self._extend_curve(draw, self.watch)

    def _extend_curve(self, draw: Draw, watch: Watch) -> None:
        x, truth = draw.sample, watch.truth
        tracked = averaged(draw)[:, None]
        if watch.compare:
            tracked = torch.stack([averaged(draw), x, x.square(), x < truth, x > truth], 1)
        self.running = self.running or RunningMean(tracked, self.sampler.nfe, self.sampler.burn_in)
        if due := self.running.add(tracked, self.prior.nfe):
            (mean, *spread), count = due
            extra: Point = {}
            if watch.compare and count > 1:
                first, second, below, above = spread
                std = ((second - first.square()).clamp_min(0) * count / (count - 1)).sqrt()
                below, above = (below * count).round(), (above * count).round()
                extra = watch.compare(mean, std) | coverage_columns(below, above, count, truth[0])
            self._add_point(mean, extra)

    def _add_point(self, mean: Tensor, extra: Point) -> None:
        nfe = self.prior.nfe
        health.check_bounded(mean, nfe)
        if self.watch:
            point = {"nfe": nfe, "seconds": self.clock.read(), **self.watch.score(mean), **extra}
            self.curve = [*(earlier for earlier in self.curve if earlier["nfe"] != nfe), point]

    def _finish(self) -> Recorder:
        recorder = self.recorder
        if recorder is None or recorder.steps < 2:
            raise InputError(
                f"nfe = {self.sampler.nfe} leaves fewer than two steps after burn-in: raise it"
            )
        health.check_bounded(recorder.last, self.prior.nfe)
        mean, std = recorder.mean(), recorder.moments.levels[0].std()
        health.check_bounded(std, self.prior.nfe)
        health.check_contained(self.target.boundary_events())
        for spread in recorder.late_spreads():
            health.check_moving(spread)
        extra: Point = {}
        if self.watch and self.watch.compare and recorder.coverage:
            extra = self.watch.compare(mean, std) | recorder.coverage.columns()
        self._add_point(mean, extra)
        return recorder

    def _snapshot(self) -> dict[str, Any]:
        return {
            **{name: getattr(self, name) for name in _SAVED},
            "device": self.device.type,
            "rng": self.rng.get_state(),
            "nfe": self.prior.spent,
            "events": self.target.events,
            "seconds": self.clock.read(),
        }

    def _restore(self, saved: dict[str, Any]) -> None:
        if saved["version"] == 1:
            self._begin()  # to learn the type of its state, and what setting up costs
            later = {"work": self.work, "first_nfe": self.first_nfe}
            saved = saved | later | {"state": released.state_like(self.state, saved["state"])}
        for name in _SAVED:
            setattr(self, name, saved[name])
        self.rng.set_state(saved["rng"].cpu())
        self.prior.spent = saved["nfe"]
        self.target.events = saved["events"]
        self.clock = Clock(self.device, saved["seconds"])
