"""Computing one cell: problem, method, estimate, scores."""

import json
import math
import random
import traceback
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pnpbench.chains import diagnostics
from pnpbench.chains.checkpoint import Checkpoint
from pnpbench.chains.clock import Clock
from pnpbench.chains.loop import Chain, Point, Watch
from pnpbench.errors import Diverged, InputError, Unavailable
from pnpbench.io.hashing import seed_from
from pnpbench.model.method import Baseline
from pnpbench.model.metric import Metric
from pnpbench.model.operator import LinearMap
from pnpbench.model.posterior import Posterior
from pnpbench.model.prior import Prior
from pnpbench.model.problem import Problem
from pnpbench.model.sampler import Sampler
from pnpbench.runner import machine
from pnpbench.runner.calibration import References
from pnpbench.runner.cell import Cell, Outcome
from pnpbench.runner.plan import parameters_json
from pnpbench.runner.simulate import simulate

Progress = Callable[[float], None]


@dataclass(frozen=True)
class Job:
    cell: Cell
    device: str = "cpu"
    checkpoint: Path | None = None
    diagnose: bool = True
    """Off, only the final scores are taken, which is all that a search needs."""


class Recent:
    """Keeps the last few things built, since neighbouring cells share them."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._items: dict[object, Any] = {}

    def get(self, key: object, make: Callable[[], Any]) -> Any:
        if key not in self._items and len(self._items) == self.size:
            del self._items[next(iter(self._items))]
        self._items[key] = self._items.pop(key) if key in self._items else make()
        return self._items[key]


_operators, _denoisers, _counts, _references = Recent(2), Recent(2), Recent(16), Recent(64)


def compute(job: Job, progress: Progress | None = None) -> Outcome:
    """Never raises for a fault of the cell's own: that becomes its status and message."""
    outcome = Outcome(job.cell.labels | {"status": "ok"})
    try:
        if job.cell.skip:
            raise Unavailable(job.cell.skip)
        with torch.no_grad():
            _compute(job, outcome, progress)
    except Unavailable as error:
        outcome = Outcome(job.cell.labels | {"status": "skipped", "message": str(error)})
    except Diverged as error:
        outcome.row |= {"status": "diverged", "message": str(error)}
    except (Exception, SystemExit) as error:
        outcome = failure(job.cell, explain(error))
    outcome.row["finished"] = datetime.now(UTC).isoformat(timespec="seconds")
    return outcome


def failure(cell: Cell, message: str) -> Outcome:
    return Outcome(cell.labels | {"status": "failed", "message": message})


def explain(error: BaseException) -> str:
    if isinstance(error, InputError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if "torch" not in Path(frame.filename).parts] or frames
    return f"{type(error).__name__}: {error} ({Path(own[-1].filename).name}, line {own[-1].lineno})"


def scores(metrics: Iterable[Metric], truth: Tensor, estimate: Tensor) -> Point:
    """Every metric of a C×H×W estimate, clamped to the box."""
    values = {m.name: float(m.score(estimate.clamp(0, 1)[None], truth.clone())[0]) for m in metrics}
    return {name: value if math.isfinite(value) else None for name, value in values.items()}


def make_problem(cell: Cell, device: torch.device) -> Problem:
    labels, pixels = cell.labels, cell.image.pixels

    def operator_on(where: torch.device) -> LinearMap:
        key = (
            type(cell.operator),
            repr(cell.operator),
            labels["operator_hash"],
            pixels.shape,
            where,
        )
        built: LinearMap = _operators.get(key, partial(cell.operator.build, pixels.shape, where))
        return built

    # Counts are drawn on the CPU, so that rows from any device share their problems.
    counts = _counts.get(
        (labels["problem"], type(cell.operator)),
        lambda: simulate(
            pixels, operator_on(torch.device("cpu")), labels["alpha"], seed_from(labels["problem"])
        ),
    )
    return Problem(torch.tensor(counts, device=device)[None], operator_on(device), labels["alpha"])


def make_prior(cell: Cell, device: torch.device, seed: int) -> Prior:
    if cell.denoiser is None:
        return Prior(None)
    channels, denoiser = len(cell.image.pixels), cell.denoiser
    key = (type(denoiser), repr(denoiser), cell.labels["weights_hash"], channels, device)
    denoise = _denoisers.get(key, partial(denoiser.build, channels, device))
    return Prior(denoise, denoiser.noise, getattr(cell.method, "equivariant", False), seed)


def _compute(job: Job, outcome: Outcome, progress: Progress | None) -> None:
    cell, device = job.cell, machine.resolve_device(job.device)
    outcome.row |= {
        "device": machine.device_name(device),
        "cpu": machine.cpu_name(),
        "precision": cell.denoiser.precision_on(device) if cell.denoiser else None,
        "threads": torch.get_num_threads(),
        "versions": json.dumps(machine.versions() | json.loads(cell.labels.get("versions", "{}"))),
    }
    seed = seed_from(cell.labels["problem"], cell.method.name)
    problem, prior = make_problem(cell, device), make_prior(cell, device, seed)
    outcome.counts = problem.counts[0].cpu().numpy().copy()
    truth = torch.tensor(cell.image.pixels, device=device)[None]
    # For plugins that draw from a global generator.
    random.seed(seed)
    np.random.seed(seed % 2**32)
    torch.manual_seed(seed + 1)
    if isinstance(cell.method, Sampler):
        _sample(job, problem, prior, seed, truth, outcome, progress)
    else:
        assert isinstance(cell.method, Baseline)
        clock = Clock(device)
        estimate = solve(cell.method, problem, prior, clock)
        point = {"nfe": prior.nfe, "seconds": clock.read(), **scores(cell.metrics, truth, estimate)}
        outcome.row |= point
        outcome.curve = [point]
        outcome.arrays = {"mean": _array(estimate.clamp(0, 1))}
    if not job.diagnose:
        outcome.arrays = {}


def solve(baseline: Baseline, problem: Problem, prior: Prior, clock: Clock) -> Tensor:
    with clock.running():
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
    seed: int,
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
    chain = Chain(sampler, problem, prior, seed, watch)
    outcome.row["params"] = parameters_json(chain.sampler, cell.denoiser)
    outcome.row["delta"] = getattr(chain.sampler, "delta", None)
    checkpoint = Checkpoint(job.checkpoint, outcome.row["precision"]) if job.checkpoint else None
    try:
        recorder = chain.run(checkpoint, progress)
    finally:
        if checkpoint and checkpoint.precisions:
            outcome.row["precision"] = "+".join(checkpoint.precisions)
        outcome.curve = list(chain.curve)
        outcome.row |= {"nfe": chain.prior.nfe, "seconds": chain.clock.read()}
        outcome.row |= diagnostics.boundary_columns(chain)
    mean, stds = recorder.mean(), recorder.moments.stds()
    outcome.arrays = {
        "mean": _array(mean.clamp(0, 1)),
        **{"std" if scale == 1 else f"std_{scale}": _array(std) for scale, std in stds.items()},
    }
    if not job.diagnose:
        outcome.row |= score(mean)
        return
    mixing, outcome.acf = diagnostics.mixing_columns(chain, recorder)
    outcome.row |= chain.curve[-1] | mixing | diagnostics.quality_columns(chain, recorder)
    if references:
        outcome.row |= references.columns(mean, stds[1])


def _known_posteriors(cell: Cell, target: Posterior) -> References | None:
    settings = {"clean": (0.0, 1.0, 0.0)}
    if target.prior.noise == "gaussian":
        settings["smoothed"] = (target.level, target.rho, target.beta)
    known = {
        name: _references.get(
            (cell.labels["problem"], repr(cell.dataset), values),
            partial(cell.dataset.reference, target.problem, *values),
        )
        for name, values in settings.items()
    }
    return References(known) if all(known.values()) else None


def _array(x: Tensor) -> np.ndarray:
    return x.detach().cpu().numpy()
