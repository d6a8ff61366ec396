"""A method, run on one plane of counts."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch

from pnpbench.errors import InputError
from pnpbench.model.denoiser import Denoiser
from pnpbench.model.method import Method
from pnpbench.model.operator import LinearMap, Operator
from pnpbench.model.sampler import Sampler
from pnpbench.restoring.counts import Counts
from pnpbench.restoring.tiles import tiles
from pnpbench.solving.core import Progress, run_method, within


class Restored(NamedTuple):
    """Each is C×H×W, in counts."""

    scene: np.ndarray
    std: np.ndarray
    """Zero for a baseline."""
    expected: np.ndarray
    """The counts that the scene would give."""
    deviations: np.ndarray
    """N×C×H×W: each sample less the scene."""
    nfe: float = 0
    sampled: np.ndarray | None = None
    """The counts that each sample would give. Only a trial has them."""


@dataclass(frozen=True)
class Solver:
    method: Method
    denoiser: Denoiser | None
    operator: Operator
    device: torch.device
    tiled: bool = True
    """False for circular edges, which a tile does not have, and for a plugin's operator."""
    samples: int = 0
    scene_size: tuple[int, int] | None = None
    """Where it does not follow from the counts' size and the operator's margins."""
    trial: bool = False
    """Whether it runs on a crop, and takes as many samples as come."""

    @property
    def has_spread(self) -> bool:
        return isinstance(self.method, Sampler)

    def record(self) -> dict[str, Any]:
        denoiser = self.denoiser and {"name": self.denoiser.name, **self.denoiser.identity()}
        method = {"name": self.method.name, **self.method.model_dump(mode="json")}
        precision = self.denoiser and self.denoiser.precision_on(self.device)
        return {"method": method, "denoiser": denoiser, "precision": precision}

    def restore(
        self, counts: Counts, alpha: float, seed: int, progress: Progress = lambda share: None
    ) -> Restored:
        if not self.method.takes_negative_counts:
            counts = replace(counts, values=counts.values.clip(0))
        if self.method.needs and not self.method.reads_any_detector():
            counts = replace(counts, seen=None)  # it can take only the gaps as they were filled
        if self.trial or not self.tiled:
            return self._tile(counts, alpha, seed, progress)
        _, height, width = shape = counts.values.shape
        pieces = tiles(height, width, max(self.operator.margins()))
        blend, nfe = np.zeros((3 + self.samples, *shape), np.float32), 0.0
        for number, (rows, columns, weights) in enumerate(pieces):
            advance = partial(within, progress, number, len(pieces))
            piece = self._tile(counts.part(rows, columns), alpha, seed + number, advance)
            blend[:3, :, rows, columns] += weights * np.stack(piece[:3])
            # The tiles' chains are independent, so it is their variances that add up.
            blend[3:, :, rows, columns] += np.sqrt(weights) * piece.deviations
            nfe += piece.nfe / len(pieces)
            advance(1)
        return Restored(blend[0], blend[1], blend[2], blend[3:], nfe)

    def linear_map(self, shape: tuple[int, ...]) -> LinearMap:
        """For counts of this shape."""
        channels, height, width = shape
        top, bottom, left, right = self.operator.margins()
        size = self.scene_size or (top + height + bottom, left + width + right)
        return self.operator.build((channels, *size), self.device)

    def _tile(self, counts: Counts, alpha: float, seed: int, progress: Progress) -> Restored:
        shape = counts.values.shape
        size = self.scene_size or shape[1:]
        if not (counts.measured * counts.exposure).any():
            counts = replace(counts, seen=None, exposure=1.0)
        if not counts.values[counts.measured].any():  # a mosaic's padding, or the dark
            dark = np.zeros((2 + self.samples, shape[0], *size), np.float32)
            return Restored(dark[0] - counts.glow, dark[1], np.zeros(shape, np.float32), dark[2:])
        problem = counts.problem(self.linear_map(shape), alpha)
        result = run_method(
            problem, self.method, self.denoiser, seed, samples=self.samples, progress=progress
        )
        mean, std = result.mean, 0 * result.mean if result.std is None else result.std
        samples = [] if result.samples is None else list(result.samples)
        if len(samples) < self.samples and not self.trial:
            raise InputError(
                f"{self.method.name} made {len(samples)} of the {self.samples} samples that are "
                "needed: raise nfe, or leave it out"
            )
        top, _, left, _ = (0,) * 4 if self.scene_size else self.operator.margins()
        images = torch.stack([mean, std, *(sample - mean for sample in samples)])
        found = (problem.alpha * images[..., top:, left:][..., : size[0], : size[1]]).cpu().numpy()
        shown = [mean, *samples] if self.trial else [mean]
        expected = problem.expected(torch.stack(shown)).cpu().numpy()
        sampled, nfe = expected[1:] if shown[1:] else None, result.diagnostics["nfe"]
        return Restored(found[0] - counts.glow, found[1], expected[0], found[2:], nfe, sampled)
