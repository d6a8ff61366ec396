"""Computing one cell: problem, method, estimate, scores."""

import json
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from pnpbench.chains.checkpoint import Checkpoint
from pnpbench.chains.clock import Clock
from pnpbench.chains.loop import Chain
from pnpbench.errors import Diverged, InputError, Unavailable, lack_of_memory
from pnpbench.execution import machine
from pnpbench.execution.jobs import Job, Outcome, failure
from pnpbench.execution.setting import Recent, isolated, make_prior, make_problem, seed_globals
from pnpbench.model.box import lifted
from pnpbench.model.method import Baseline
from pnpbench.model.posterior import Posterior
from pnpbench.model.prior import Prior
from pnpbench.model.problem import Problem
from pnpbench.model.sampler import Sampler
from pnpbench.scoring import diagnostics, measured
from pnpbench.scoring.crps import crps_columns
from pnpbench.scoring.estimates import scores
from pnpbench.scoring.exact import References
from pnpbench.scoring.history import Watch
from pnpbench.scoring.meter import Meter, Work
from pnpbench.task.cell import Cell
from pnpbench.task.labels import parameters_json

Progress = Callable[[float], None]
_references = Recent(64)


def compute(job: Job, progress: Progress | None = None) -> Outcome:
    """Never raises for a fault of the cell's own: that becomes its status and message."""
    outcome = Outcome(job.cell.labels | {"status": "ok"})
    try:
        if job.cell.skip:
            raise Unavailable(job.cell.skip)
        with isolated(job.cell) as cell:
            _compute(replace(job, cell=cell), outcome, progress)
    except Unavailable as error:
        outcome = Outcome(job.cell.labels | {"status": "skipped", "message": str(error)})
    except Diverged as error:
        outcome.row |= {"status": "diverged", "message": str(error)}
    except (Exception, SystemExit) as error:
        outcome = failure(job.cell, explain(error))
    outcome.row["finished"] = datetime.now(UTC).isoformat(timespec="seconds")
    return outcome


def explain(error: BaseException) -> str:
    if isinstance(error, InputError):
        return str(error)
    if lack := lack_of_memory(error):
        return lack
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if "torch" not in Path(frame.filename).parts] or frames
    return f"{type(error).__name__}: {error} ({Path(own[-1].filename).name}, line {own[-1].lineno})"


def _compute(job: Job, outcome: Outcome, progress: Progress | None) -> None:
    cell, device = job.cell, machine.resolve_device(job.device)
    outcome.row |= {
        "device": machine.device_name(device),
        "cpu": machine.cpu_name(),
        "precision": cell.denoiser.precision_on(device) if cell.denoiser else None,
        "threads": torch.get_num_threads(),
        "versions": json.dumps(machine.versions() | json.loads(cell.notes["versions"])),
    }
    problem, prior = make_problem(cell, device), make_prior(cell, device)
    outcome.counts = problem.counts[0].cpu().numpy().copy()
    outcome.row["measured"] = measured.summary(outcome.counts)
    truth = torch.tensor(cell.image.pixels, device=device)[None]
    seed_globals(cell.key.method_seed)
    if isinstance(cell.method, Sampler):
        _sample(job, problem, prior, truth, outcome, progress)
    else:
        _estimate(job, problem, prior, truth, outcome)
    if not job.diagnose:
        outcome.arrays = {}


def _estimate(job: Job, problem: Problem, prior: Prior, truth: Tensor, outcome: Outcome) -> None:
    cell, clock, work = job.cell, Clock(truth.device), Work()
    assert isinstance(cell.method, Baseline)
    meter = Meter(truth[0, 0].numel()) if job.diagnose else None
    estimate = lifted(solve(cell.method, problem, prior, clock, meter), cell.black)
    point = {"nfe": prior.nfe, "seconds": clock.read(), **scores(cell.metrics, truth, estimate)}
    outcome.row |= point
    outcome.curve = [point]
    outcome.arrays = {"mean": _array(estimate.clamp(0, 1))}
    outcome.row |= crps_columns(estimate[None], truth)
    if meter:
        work.add_once(meter)
        outcome.row |= work.columns()


def solve(
    baseline: Baseline, problem: Problem, prior: Prior, clock: Clock, meter: Meter | None = None
) -> Tensor:
    with clock.running(meter):
        estimate = baseline.solve(problem, prior)
    shape = (1, *problem.operator.shape)
    if not isinstance(estimate, Tensor) or estimate.shape != shape:
        raise TypeError(f"{baseline.name} must return a tensor of shape {shape}")
    if not estimate.isfinite().all():
        raise Diverged("blew up: the estimate holds NaN or infinity")
    return estimate[0].float()


def _sample(
    job: Job,
    problem: Problem,
    prior: Prior,
    truth: Tensor,
    outcome: Outcome,
    progress: Progress | None,
) -> None:
    cell, sampler = job.cell, job.cell.method
    assert isinstance(sampler, Sampler)
    score = partial(scores, cell.metrics, truth)
    references = watch = None
    if job.diagnose:
        references = _known_posteriors(cell, sampler.posterior(problem, prior))
        watch = Watch(truth, score, references.errors if references else None)
    chain = Chain(sampler, problem, prior, cell.key.method_seed, watch, cell.black, scored=True)
    outcome.row["params"] = parameters_json(chain.sampler, cell.denoiser)
    # A step that is no number is in `params` alone.
    with suppress(AttributeError, TypeError, ValueError, RuntimeError):
        outcome.row["delta"] = float(chain.sampler.delta)  # type: ignore[attr-defined]
    checkpoint = Checkpoint(job.checkpoint, outcome.row["precision"]) if job.checkpoint else None
    try:
        recorder = chain.run(checkpoint, progress)
    finally:
        if checkpoint and checkpoint.precisions:
            outcome.row["precision"] = "+".join(checkpoint.precisions)
        outcome.curve = list(chain.curve)
        outcome.row |= {"nfe": chain.prior.nfe, "seconds": chain.clock.read()}
        outcome.row |= diagnostics.boundary_columns(chain.target.boundary_events())
    mean, stds = recorder.mean(), recorder.moments.stds()
    outcome.arrays = {
        "mean": _array(mean.clamp(0, 1)),
        **{"std" if scale == 1 else f"std_{scale}": _array(std) for scale, std in stds.items()},
    }
    if not job.diagnose:
        outcome.row |= score(mean)
        if recorder.ensemble and (samples := recorder.ensemble.samples()) is not None:
            outcome.row |= crps_columns(samples, truth)
        return
    history = chain.history()
    mixing, outcome.acf = diagnostics.mixing_columns(history)
    outcome.row |= chain.curve[-1] | mixing | diagnostics.quality_columns(history)
    outcome.row |= chain.work_columns()
    if references:
        outcome.row |= references.columns(mean, stds[1])


def _known_posteriors(cell: Cell, target: Posterior) -> References | None:
    settings = {"clean": (0.0, 1.0, 0.0)}
    if target.prior.noise == "gaussian":
        settings["smoothed"] = (target.level, target.rho, target.beta)
    known = {
        name: _references.get(
            (cell.key.problem, type(cell.operator), type(cell.dataset), repr(cell.dataset), values),
            partial(cell.dataset.reference, target.problem, *values),
        )
        for name, values in settings.items()
    }
    return References(known) if all(known.values()) else None


def _array(x: Tensor) -> np.ndarray:
    return x.detach().cpu().numpy()
