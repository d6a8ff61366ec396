"""Denoisers."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import ClassVar, Literal

import torch
from torch import Tensor

from pnpbench.io.assets import Asset
from pnpbench.model.component import Component

Denoise = Callable[[Tensor, float], Tensor]
"""D(x, level) on B×C×H×W images. The level is σ on the scale of x, or 1/γ."""

NoiseModel = Literal["gaussian", "inverse-gamma"]


class Denoiser(Component):
    """A denoiser's parameters. `build` loads it."""

    kind: ClassVar[str] = "denoiser"
    noise: ClassVar[NoiseModel] = "gaussian"

    @abstractmethod
    def build(self, channels: int, device: torch.device) -> Denoise: ...

    def unsuitable(self, channels: int) -> str | None:
        """Why it cannot take images of this many channels, or None."""
        return None

    def precision_on(self, device: torch.device) -> str | None:
        """The arithmetic that `build` will use there, if it varies. It is stored in each row."""
        return None

    def files(self, channels: int) -> Sequence[Path | Asset]:
        """The weights that `build` will read. Cells are computed again when they change."""
        return ()
