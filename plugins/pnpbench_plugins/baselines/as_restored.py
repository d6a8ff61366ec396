"""`pnpbench restore` itself as a method, so that what is shipped is what is measured."""

from typing import Any

import torch
from torch import Tensor

import pnpbench
from pnpbench import Baseline, Prior, Problem, Result, Unavailable
from pnpbench_plugins.operators.convolution import kernel_of, with_margins

SAMPLES = 19


class AsRestored(Baseline):
    """What `pnpbench restore` chooses for these counts, with its samples."""

    name = "restore"
    revision = 1
    any_detector = True
    has_ceiling = False
    takes_negative_counts = True

    unaided: bool = False
    """Tell it nothing of the camera and ask for no samples, as the bare command does."""

    def identity(self) -> dict[str, Any]:
        return super().identity() if self.unaided else {}

    def solve(self, problem: Problem, prior: Prior) -> Result:
        if problem.detector:
            raise Unavailable("restore takes only the default detector")
        kernel, colour = kernel_of(problem.operator), problem.counts.shape[1] == 3
        found = pnpbench.restore(
            _plain(problem.counts),
            kernel if kernel.size > 1 else None,
            out=None,
            kernel_as_is=True,
            axes="SYX" if colour else "CYX",
            device=str(problem.counts.device),
            **({} if self.unaided else _known(problem)),
        )
        prior.charge(found["settings"]["nfe"])
        used = {"precision": found["settings"].get("precision")}

        def images(name: str) -> Tensor:
            values = torch.tensor(found[name], device=problem.counts.device)
            return values.view(-1, *problem.counts.shape[1:])

        if self.unaided:
            light = (images("restored") - problem.background) / (problem.alpha * problem.exposure)
            scene = with_margins(light.nan_to_num(0, 0, 0), problem.operator)
            return Result(scene[0], diagnostics=used)
        scale = found["settings"]["alpha"] / problem.alpha
        mean, std, samples = (
            with_margins(scale * images(name), problem.operator)
            for name in ("mean", "std", "samples")
        )
        return Result(mean[0], std[0], samples, used)


def _plain(values: Any) -> Any:
    return values[0].cpu().numpy() if isinstance(values, Tensor) else values


def _known(problem: Problem) -> dict[str, Any]:
    return {
        "gain": 1.0,
        "offset": 0.0,
        "read_noise": problem.read_noise,
        "noise": "white",
        "background": _plain(problem.background),
        "exposure": _plain(problem.exposure),
        "mask": None if problem.weights is None else _plain(problem.weights) == 0,
        "samples": SAMPLES,
    }
