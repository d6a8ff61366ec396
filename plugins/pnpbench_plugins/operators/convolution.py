"""Convolution by real FFTs with a cached transfer function."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from pnpbench import LinearMap, Shape, Unavailable, toolkit
from pnpbench_plugins.operators import filtering
from pnpbench_plugins.operators.identity import IdentityMap


def transfer_function(kernel: np.ndarray, size: tuple[int, int], device: torch.device) -> Tensor:
    """The `rfft2` of a kernel whose centre is at index size // 2."""
    return torch.from_numpy(np.fft.rfft2(_centred(kernel, size)).astype(np.complex64)).to(device)


def _centred(kernel: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    padded = np.zeros(size)
    padded[: kernel.shape[0], : kernel.shape[1]] = kernel
    return np.roll(padded, [-(n // 2) for n in kernel.shape], (0, 1))


def apply_filter(x: Tensor, transfer: Tensor) -> Tensor:
    return torch.fft.irfft2(torch.fft.rfft2(x).mul_(transfer), s=x.shape[-2:])


def kernel_margins(kernel: np.ndarray) -> tuple[int, int, int, int]:
    """How far a blurred pixel reaches above, below, left and right."""
    height, width = kernel.shape
    return (height - 1) // 2, height // 2, (width - 1) // 2, width // 2


class CircularConvolution(LinearMap):
    transfer: Tensor

    def __init__(self, kernel: np.ndarray, shape: Shape, device: torch.device) -> None:
        super().__init__(shape, device)
        self.kernel = kernel
        self.transfer = transfer_function(kernel, shape[1:], device)
        self._conjugate = self.transfer.conj().resolve_conj()
        self._ahead = self._back = None
        if filtering.suits(shape[1:], device):
            whole = np.fft.fft2(_centred(kernel, shape[1:]))
            self._ahead, self._back = filtering.Filter(whole), filtering.Filter(whole.conj())

    def forward(self, x: Tensor) -> Tensor:
        if self._ahead and self._ahead.takes(x):
            return self._ahead(x)
        return apply_filter(x, self.transfer)

    def adjoint(self, y: Tensor) -> Tensor:
        if self._back and self._back.takes(y):
            return self._back(y)
        return apply_filter(y, self._conjugate)

    def first_guess(self, measured: Tensor) -> Tensor:
        return toolkit.smooth(measured)


class OpenConvolution(LinearMap):
    """Keeps only the pixels that do not wrap around, so the scene is larger than the counts."""

    def __init__(self, kernel: np.ndarray, shape: Shape, device: torch.device) -> None:
        super().__init__(shape, device)
        self.kernel = kernel
        self._circular = CircularConvolution(kernel, shape, device)
        top, bottom, left, right = kernel_margins(kernel)
        self._seen = (..., slice(top, shape[1] - bottom), slice(left, shape[2] - right))
        self._padding = (left, right, top, bottom)

    def forward(self, x: Tensor) -> Tensor:
        return self._circular.forward(x)[self._seen].contiguous()

    def adjoint(self, y: Tensor) -> Tensor:
        return self._circular.adjoint(functional.pad(y, self._padding))

    def first_guess(self, measured: Tensor) -> Tensor:
        return functional.pad(toolkit.smooth(measured), self._padding, "replicate")


def kernel_of(operator: LinearMap) -> np.ndarray:
    """For a method that hands the blur to another program."""
    if isinstance(operator, CircularConvolution | OpenConvolution):
        return operator.kernel
    if isinstance(operator, IdentityMap):
        return np.ones((1, 1), np.float32)
    raise Unavailable("it takes only the operators blur and identity")


def with_margins(seen: Tensor, operator: LinearMap) -> Tensor:
    """B×C×H×W images of the counts' size, carried on to the size of the operator's scene."""
    if not isinstance(operator, OpenConvolution):
        return seen
    top, bottom, left, right = kernel_margins(operator.kernel)
    return functional.pad(seen, (left, right, top, bottom), "replicate")
