"""The one way from a problem to a result. `solve`, `run`, `tune` and `restore` all take it."""

import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pnpbench.chains import health
from pnpbench.chains.checkpoint import Checkpoint
from pnpbench.chains.clock import Clock
from pnpbench.chains.loop import Chain
from pnpbench.errors import Diverged, InputError
from pnpbench.model.box import lifted
from pnpbench.model.denoiser import Denoiser
from pnpbench.model.method import Baseline, Method
from pnpbench.model.prior import Prior
from pnpbench.model.problem import Problem
from pnpbench.model.sampler import Sampler
from pnpbench.model.standard_form import handed
from pnpbench.scoring import diagnostics
from pnpbench.scoring.observer import Observer
from pnpbench.scoring.recorder import Histories, Recorder

Progress = Callable[[float], None]
Watch = Callable[[Chain, Recorder], Sequence[Observer]]
"""Gives a chain further observers, once it is set up."""


@dataclass(frozen=True, eq=False)
class Result:
    """What a method makes of a problem. A baseline has no `std` and no `samples`."""

    mean: Tensor = field(repr=False)
    """C×H×W, in [0, 1] unless the method has no ceiling."""
    std: Tensor | None = field(default=None, repr=False)
    samples: Tensor | None = field(default=None, repr=False)
    """N×C×H×W, evenly spaced along the chain."""
    diagnostics: dict[str, Any] = field(default_factory=dict)
    """The figures that need no truth, under the names of their columns in the results."""


@torch.no_grad()
def run_method(
    problem: Problem,
    method: Method,
    denoiser: Denoiser | None,
    seed: int,
    *,
    samples: int = 0,
    histories: Histories = "none",
    watch: Watch | None = None,
    checkpoint: Checkpoint | None = None,
    progress: Progress | None = None,
    black: float = 0.0,
) -> Result:
    """The result is on a scale whose darkness is at `black`. Raises Diverged."""
    problem, top = handed(problem, method), 1 if method.has_ceiling else None
    prior = build_prior(problem, method, denoiser, seed)
    if not isinstance(method, Sampler):
        assert isinstance(method, Baseline)
        with (clock := Clock(problem.counts.device)).running():
            estimate = method.solve(problem, prior)
        own = estimate if isinstance(estimate, Result) else None
        _check_estimate(estimate := own.mean[None] if own else estimate, method, problem)
        cost = {"nfe": prior.nfe, "seconds": clock.read()}
        if own and (precision := own.diagnostics.get("precision")):  # of a network that it picked
            cost["precision"] = precision
        mean = lifted(estimate[0].float(), black).clamp(0, top)
        if own and own.std is not None and own.samples is not None:
            return Result(mean, own.std * (1 - black), lifted(own.samples, black), cost)
        return Result(mean, diagnostics=cost)
    chain = Chain(method, problem, prior, seed)
    recorder = Recorder(samples, "none" if chain.independent else histories)
    chain.run([recorder, *(watch(chain, recorder) if watch else ())], checkpoint, progress, black)
    check_chain(chain, recorder)
    if reason := method.implausible(problem, (recorder.mean()[None] - black) / (1 - black)):
        raise Diverged(reason)
    figures = progress_columns(chain) | diagnostics.spread_sizes(recorder)
    declared = chain.kernel.carries(chain.state) is not None
    figures |= diagnostics.mixing_columns(recorder, prior.nfe, declared)
    kept = torch.stack(recorder.ensemble.kept) if recorder.ensemble else None
    return Result(recorder.mean().clamp(0, top), recorder.std(), kept, figures)


def within(progress: Progress, done: int, parts: int, share: float) -> None:
    """Report a share of the part that comes after `done` others."""
    progress((done + share) / parts)


def build_prior(problem: Problem, method: Method, denoiser: Denoiser | None, seed: int) -> Prior:
    """Loads the networks, and leaves the global generators at `seed` for plugins that use one."""
    channels, device = problem.operator.shape[0], problem.counts.device
    seed_globals(0)
    prior = Prior(None)
    if denoiser:
        equivariant = getattr(method, "equivariant", False)
        prior = Prior(denoiser.build(channels, device), denoiser.noise, equivariant, seed)
    prior.networks = method.load_networks(channels, device)
    prior.image_size = problem.operator.shape[1:]
    seed_globals(seed)
    return prior


def seed_globals(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed % 2**32)
    torch.manual_seed(seed + 1)


def progress_columns(chain: Chain) -> dict[str, Any]:
    """What a chain has spent and met so far, which one that diverges has too."""
    cost = {"nfe": chain.prior.nfe, "seconds": chain.clock.read()}
    return cost | diagnostics.boundary_columns(chain.target.boundary_events())


def check_chain(chain: Chain, recorder: Recorder) -> None:
    if recorder.kept < 2:
        raise InputError(
            f"nfe = {chain.sampler.nfe} leaves fewer than two steps after burn-in: raise it"
        )
    bounded = partial(
        health.check_bounded, nfe=chain.prior.nfe, has_ceiling=chain.sampler.has_ceiling
    )
    bounded(recorder.last)
    bounded(recorder.std())
    health.check_contained(chain.target.boundary_events())
    for spread in recorder.late_spreads():
        # Without a ceiling, α says nothing of how large a move should be.
        health.check_moving(
            spread
            if chain.sampler.has_ceiling
            else spread / recorder.mean().median().clamp(1e-30, 1)
        )
    bounded(recorder.mean())


def _check_estimate(estimate: object, baseline: Baseline, problem: Problem) -> None:
    shape = (1, *problem.operator.shape)
    if not isinstance(estimate, Tensor) or estimate.shape != shape:
        raise TypeError(f"{baseline.name} must return a tensor of shape {shape}")
    if not estimate.isfinite().all():
        raise Diverged("blew up: the estimate holds NaN or infinity")
    if reason := baseline.implausible(problem, estimate):
        raise Diverged(reason)
