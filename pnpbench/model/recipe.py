"""What `pnpbench train` runs."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import torch

from pnpbench.model.component import Component
from pnpbench.model.dataset import Dataset


@dataclass(frozen=True)
class Trained:
    """Where a training run stands."""

    weights: Path
    step: int
    steps: int

    @property
    def finished(self) -> bool:
        return self.step >= self.steps


class Recipe(Component):
    """How to train one network."""

    kind: ClassVar[str] = "recipe"

    def training_sets(self) -> Sequence[Dataset]:
        """What it learns from. `pnpbench train` refuses these if they show a test image."""
        return ()

    @abstractmethod
    def train(
        self, out: Path, seconds: float, device: torch.device, progress: Callable[[int, int], None]
    ) -> Trained:
        """Train for at most `seconds`, carrying on from what `out` holds.

        Call `progress(step, steps)` along the way.
        """
