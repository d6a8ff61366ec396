"""A method, run on one plane of counts."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch

from pnpbench.model.denoiser import Denoiser
from pnpbench.model.method import Method
from pnpbench.model.operator import Operator
from pnpbench.model.problem import Problem
from pnpbench.restoring.tiles import Tile, tiles
from pnpbench.solving.core import Progress, run_method


class Restored(NamedTuple):
    """Each is C×H×W, in counts."""

    scene: np.ndarray
    std: np.ndarray
    """Zero for a baseline."""
    expected: np.ndarray
    """The counts that the scene would give."""


@dataclass(frozen=True)
class Solver:
    method: Method
    denoiser: Denoiser | None
    operator: Operator
    device: torch.device
    tiled: bool = True
    """False for circular edges, which a tile does not have."""

    def restore(
        self,
        counts: np.ndarray,
        alpha: float,
        background: float,
        seed: int,
        progress: Progress = lambda share: None,
    ) -> Restored:
        whole = Tile(slice(None), slice(None), np.ones(1, np.float32))
        _, height, width = counts.shape
        pieces = tiles(height, width, max(self.operator.margins())) if self.tiled else [whole]
        blend = np.zeros((3, *counts.shape), np.float32)
        for number, (rows, columns, weights) in enumerate(pieces):

            def advance(share: float, done: int = number) -> None:
                progress((done + share) / len(pieces))

            piece = self._tile(counts[:, rows, columns], alpha, background, seed + number, advance)
            blend[..., rows, columns] += weights * piece
            advance(1)
        return Restored(*blend)

    def _tile(
        self, counts: np.ndarray, alpha: float, background: float, seed: int, progress: Progress
    ) -> np.ndarray:
        channels, height, width = counts.shape
        if not counts.any():  # an empty plane, or a mosaic's padding
            return np.zeros((3, *counts.shape), np.float32)
        top, bottom, left, right = self.operator.margins()
        shape = (channels, top + height + bottom, left + width + right)
        measured = torch.tensor(counts, device=self.device)[None]
        problem = Problem(measured, self.operator.build(shape, self.device), alpha, background)
        result = run_method(problem, self.method, self.denoiser, seed, progress=progress)
        mean, std = result.mean, torch.zeros_like(result.mean) if result.std is None else result.std
        seen = alpha * torch.stack([mean, std])[..., top : top + height, left : left + width]
        return torch.cat([seen, problem.expected(mean[None])]).cpu().numpy()
