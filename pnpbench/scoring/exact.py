"""A sampler's error against a posterior that is known."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor

from pnpbench.model.dataset import Reference

MEAN_TOLERANCE = 0.2
STD_TOLERANCE = 0.15
RHAT_TOLERANCE = 1.05


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.square(values).mean()))


@dataclass(frozen=True)
class References:
    """By name: `clean`, and `smoothed` for the posterior that the paper's chains target."""

    known: dict[str, Reference]

    def errors(self, mean: Tensor, std: Tensor) -> dict[str, float | None]:
        """Root-mean-square errors, in units of the posterior's own standard deviation."""
        errors: dict[str, float | None] = {}
        for name, reference in self.known.items():
            if (reference.rhat or 1) <= RHAT_TOLERANCE:  # a poor reference judges nobody
                unit = _rms(reference.std)
                errors[f"mean_error_{name}"] = _rms(mean.cpu().numpy() - reference.mean) / unit
                errors[f"std_error_{name}"] = _rms(std.cpu().numpy() - reference.std) / unit
        return errors

    def columns(self, mean: Tensor, std: Tensor) -> dict[str, Any]:
        errors: dict[str, Any] = self.errors(mean, std)
        misfits = {
            name: max(
                errors[f"mean_error_{name}"] / MEAN_TOLERANCE,
                errors[f"std_error_{name}"] / STD_TOLERANCE,
            )
            for name in self.known
            if f"mean_error_{name}" in errors
        }
        verdict = "flagged" if len(misfits) == len(self.known) else None
        if misfits and min(misfits.values()) <= 1:
            verdict = f"matches-{min(misfits, key=misfits.__getitem__)}"
        chains = [reference for reference in self.known.values() if reference.ess is not None]
        return errors | {
            "verdict": verdict,
            "reference_ess": min((chain.ess or 0 for chain in chains), default=None),
            "reference_rhat": max((chain.rhat or 1 for chain in chains), default=None),
        }
