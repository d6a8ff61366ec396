"""Computing one cell: its problem, its result, and the result's scores."""

import json
import traceback
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from pnpbench.chains.checkpoint import Checkpoint
from pnpbench.chains.loop import Chain
from pnpbench.errors import Diverged, InputError, Unavailable, lack_of_memory
from pnpbench.execution import counting, machine
from pnpbench.execution.holding_out import heldout_columns
from pnpbench.execution.jobs import Job, Outcome, failure
from pnpbench.execution.judge import Judge
from pnpbench.execution.setting import Recent, held_counts, isolated, make_problem
from pnpbench.model.box import lifted
from pnpbench.model.posterior import Posterior
from pnpbench.model.problem import Problem
from pnpbench.model.standard_form import standard_form
from pnpbench.scoring import diagnostics, measured
from pnpbench.scoring.estimates import Scorer, sample_columns
from pnpbench.scoring.exact import References
from pnpbench.scoring.recorder import Recorder
from pnpbench.scoring.thinning import ENSEMBLE
from pnpbench.solving.core import Progress, Result, progress_columns, run_method
from pnpbench.task.cell import Cell
from pnpbench.task.labels import parameters_json

_references = Recent(64)


def compute(job: Job, progress: Progress | None = None) -> Outcome:
    """Never raises for a fault of the cell's own: that becomes its status and message."""
    outcome = Outcome(job.cell.labels | {"status": "ok"})
    try:
        if job.cell.skip:
            raise Unavailable(job.cell.skip)
        with isolated(job.cell) as cell:
            _Computation(replace(job, cell=cell), outcome).run(progress)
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


class _Computation:
    """Fills in an outcome as it goes, so that a chain that diverges leaves what it had."""

    def __init__(self, job: Job, outcome: Outcome) -> None:
        self.job, self.cell, self.outcome = job, job.cell, outcome
        self.device = machine.resolve_device(job.device)
        pixels = job.cell.image.pixels
        self.truth = None if pixels is None else torch.tensor(pixels, device=self.device)[None]
        self.score = Scorer(job.cell.metrics, self.truth)
        self.recorder: Recorder | None = None
        self.chain: Chain | None = None
        self.judge: Judge | None = None

    def run(self, progress: Progress | None) -> None:
        job, cell, outcome, row = self.job, self.cell, self.outcome, self.outcome.row
        row |= {
            "device": machine.device_name(self.device),
            "cpu": machine.cpu_name(),
            "precision": cell.denoiser.precision_on(self.device) if cell.denoiser else None,
            "threads": torch.get_num_threads(),
            "versions": json.dumps(machine.versions() | json.loads(cell.notes["versions"])),
        }
        problem = make_problem(cell, self.device)
        if job.nudge:
            problem = replace(problem, alpha=problem.alpha * (1 + job.nudge))
        outcome.counts = _array(problem.counts[0]).copy()
        row["measured"] = measured.summary(outcome.counts)
        work = counting.count(cell, self.device) if job.diagnose else None
        checkpoint = Checkpoint(job.checkpoint, row["precision"]) if job.checkpoint else None
        try:
            result = run_method(
                *(problem, cell.method, cell.denoiser, cell.key.method_seed),
                samples=ENSEMBLE,
                histories="all" if job.diagnose else "none",
                watch=partial(self._watch, problem),
                checkpoint=checkpoint,
                progress=progress,
                black=cell.black,
            )
        finally:
            if checkpoint and checkpoint.precisions:
                row["precision"] = "+".join(checkpoint.precisions)
            row |= progress_columns(self.chain) if self.chain else {}
            outcome.curve = self.judge.curve if self.judge else []
        if cell.held_out:
            row |= heldout_columns(problem, result, held_counts(cell), cell.key.problem.noise_seed)
        if result.mean.shape != cell.shape:  # a denoised frame lacks the scene's margins
            top, bottom, left, right = cell.operator.margins()
            result = Result(
                pad(result.mean, (left, right, top, bottom), "replicate"),
                diagnostics=result.diagnostics,
            )
        arrays = {"mean": result.mean} | ({} if result.std is None else {"std": result.std})
        if self.chain and (recorder := self.recorder) and job.diagnose:
            if "rhat" in result.diagnostics:
                outcome.acf = diagnostics.acf_rows(recorder, row["nfe"] - self.chain.burn_in_nfe)
            stds = recorder.moments.stds().items()
            arrays |= {"std" if scale == 1 else f"std_{scale}": std for scale, std in stds}
        if self.judge and self.recorder:
            row |= self.judge.columns(self.recorder, lifted(problem.start()[0], cell.black))
            outcome.curve = self.judge.curve
        elif self.truth is not None:
            row |= (scores := self.score(result.mean))
            outcome.curve = [] if self.chain else [result.diagnostics | scores]
        row |= result.diagnostics
        if self.truth is not None:
            # A method with no ceiling is judged in the box, as every other is.
            mean, samples = result.mean.clamp(0, 1), result.samples
            boxed = samples if samples is None or cell.method.has_ceiling else samples.clamp(0, 1)
            row |= sample_columns(mean, boxed, self.truth)
        row |= self.score.noted(row)
        if work:
            row |= work.columns(self.chain)
            outcome.arrays = {name: _array(x) for name, x in arrays.items()}

    def _watch(self, problem: Problem, chain: Chain, recorder: Recorder) -> list[Judge]:
        self.chain, self.recorder, row = chain, recorder, self.outcome.row
        row["params"] = parameters_json(chain.sampler, self.cell.denoiser)
        # A step that is no number is in `params` alone.
        with suppress(AttributeError, TypeError, ValueError, RuntimeError):
            row["delta"] = float(chain.sampler.delta)  # type: ignore[attr-defined]
        if not self.job.diagnose or self.truth is None:
            return []
        known = _known_posteriors(self.cell, problem, chain.target)
        self.judge = Judge(chain, self.truth, self.score, known)
        return [self.judge]


def _known_posteriors(cell: Cell, problem: Problem, target: Posterior) -> References | None:
    if vars(type(cell.dataset)).get("any_detector") is not True:
        if problem.detector:
            return None
        problem = standard_form(problem)
    settings = {"clean": (0.0, 1.0, 0.0)}
    if target.prior.noise == "gaussian":
        settings["smoothed"] = (target.level, target.rho, target.beta)
    parts = (*cell.instrument.parts, cell.dataset)
    known = {
        name: _references.get(
            (cell.key.problem, *map(type, parts), repr(cell.dataset), values),
            partial(cell.dataset.reference, problem, *values),
        )
        for name, values in settings.items()
    }
    return References(known) if all(known.values()) else None


def _array(x: Tensor) -> np.ndarray:
    return x.detach().cpu().numpy()
