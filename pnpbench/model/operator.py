"""Forward operators: the registered description, and the linear map that it builds."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar

import torch
from torch import Tensor

from pnpbench.model.component import Component
from pnpbench.model.smoothing import smooth

Shape = tuple[int, int, int]


class LinearMap(ABC):
    """A non-negative matrix A, for B×C×H×W images of one shape on one device."""

    transfer: Tensor | None = None
    """For a circular convolution, the `rfft2` of its kernel."""

    def __init__(self, shape: Shape, device: torch.device) -> None:
        self.shape = shape
        self.device = device

    @abstractmethod
    def forward(self, x: Tensor) -> Tensor:
        """Ax."""

    @abstractmethod
    def adjoint(self, y: Tensor) -> Tensor:
        """Aᵀy."""

    def ones(self) -> Tensor:
        return torch.ones(1, *self.shape, device=self.device)

    @cached_property
    def norm(self) -> float:
        """‖A‖, by power iteration from a flat image, which suits a non-negative matrix."""
        x = self.ones()
        for _ in range(20):
            x = self.adjoint(self.forward(x / _length(x)))
        return math.sqrt(_length(x))

    def first_guess(self, measured: Tensor) -> Tensor:
        """A rough image from a noisy Ax. Every chain starts here."""
        weight = smooth(self.adjoint(self.forward(self.ones())))
        return smooth(self.adjoint(measured)) / weight.clamp_min(1e-12)


def _length(x: Tensor) -> float:
    return float(x.cpu().double().norm())  # Apple GPUs lack float64


class Operator(Component):
    """An operator's parameters. `build` makes the map for an image shape."""

    kind: ClassVar[str] = "operator"
    denoiser: ClassVar[str | None] = None
    """A better default than `lite` for this operator's images."""

    @abstractmethod
    def build(self, shape: Shape, device: torch.device) -> LinearMap: ...

    def offers(self) -> frozenset[str]:
        """What methods may ask for in `needs`: `fourier` promises `LinearMap.transfer`."""
        return frozenset()

    def check_shape(self, shape: Shape) -> None:
        """Raise InputError, before any compute, if images of this shape will not do."""

    def margins(self) -> tuple[int, int, int, int]:
        """The rows above and below, and columns left and right, that the counts lack."""
        return (0, 0, 0, 0)
