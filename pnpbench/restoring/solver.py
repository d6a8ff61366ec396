"""A method, run on one plane of counts."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch

from pnpbench.errors import InputError
from pnpbench.model.denoiser import Denoiser
from pnpbench.model.method import Method
from pnpbench.model.operator import LinearMap, Operator
from pnpbench.model.problem import Problem
from pnpbench.restoring.tiles import tiles
from pnpbench.solving.core import Progress, run_method


class Restored(NamedTuple):
    """Each is C×H×W, in counts."""

    scene: np.ndarray
    std: np.ndarray
    """Zero for a baseline."""
    expected: np.ndarray
    """The counts that the scene would give."""
    deviations: np.ndarray
    """N×C×H×W: each sample less the scene."""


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

    def restore(
        self,
        counts: np.ndarray,
        alpha: float,
        background: float,
        seed: int,
        progress: Progress = lambda share: None,
    ) -> Restored:
        if not self.tiled:
            return self._tile(counts, alpha, background, seed, progress)
        pieces = tiles(counts.shape[1], counts.shape[2], max(self.operator.margins()))
        blend = np.zeros((3 + self.samples, *counts.shape), np.float32)
        for number, (rows, columns, weights) in enumerate(pieces):

            def advance(share: float, done: int = number) -> None:
                progress((done + share) / len(pieces))

            piece = self._tile(counts[:, rows, columns], alpha, background, seed + number, advance)
            blend[:3, :, rows, columns] += weights * np.stack(piece[:3])
            # The tiles' chains are independent, so it is their variances that add up.
            blend[3:, :, rows, columns] += np.sqrt(weights) * piece.deviations
            advance(1)
        return Restored(blend[0], blend[1], blend[2], blend[3:])

    def linear_map(self, shape: tuple[int, ...]) -> LinearMap:
        """For counts of this shape."""
        channels, height, width = shape
        top, bottom, left, right = self.operator.margins()
        size = self.scene_size or (top + height + bottom, left + width + right)
        return self.operator.build((channels, *size), self.device)

    def _tile(
        self, counts: np.ndarray, alpha: float, background: float, seed: int, progress: Progress
    ) -> Restored:
        size = self.scene_size or counts.shape[1:]
        if not counts.any():  # an empty plane, or a mosaic's padding
            dark = np.zeros((2 + self.samples, len(counts), *size), np.float32)
            return Restored(dark[0], dark[1], np.zeros_like(counts), dark[2:])
        measured = torch.tensor(counts, device=self.device)[None]
        problem = Problem(measured, self.linear_map(counts.shape), alpha, background)
        result = run_method(
            problem, self.method, self.denoiser, seed, samples=self.samples, progress=progress
        )
        mean, std = result.mean, 0 * result.mean if result.std is None else result.std
        deviations = [] if result.samples is None else list(result.samples - mean)
        if len(deviations) < self.samples:
            raise InputError(
                f"{self.method.name} made {len(deviations)} of the {self.samples} samples that are "
                "needed: raise nfe, or leave it out"
            )
        top, _, left, _ = (0,) * 4 if self.scene_size else self.operator.margins()
        seen = torch.stack([mean, std, *deviations])[..., top:, left:][..., : size[0], : size[1]]
        found = (alpha * seen).cpu().numpy()
        return Restored(
            found[0], found[1], problem.expected(mean[None])[0].cpu().numpy(), found[2:]
        )
