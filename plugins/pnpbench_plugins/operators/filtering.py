"""A small circular convolution through `filtering.c`, where a C compiler is at hand.

Torch plans its FFTs anew at every call, which is most of the time that a small image takes.
"""

import ctypes
import math
from functools import cache
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.autograd import forward_ad

from pnpbench_plugins.compiling import build_library, spent

SOURCE = Path(__file__).with_suffix(".c")
SIDES = (64, 128)  # at 256 torch is as fast


@cache
def library() -> ctypes.CDLL | None:
    if code := build_library(SOURCE):
        code.filter.argtypes = [ctypes.c_void_p] * 5 + [ctypes.c_ssize_t] * 4
    return code


def suits(size: tuple[int, ...], device: torch.device) -> bool:
    return device.type == "cpu" and all(side in SIDES for side in size) and library() is not None


class Filter:
    def __init__(self, transfer: np.ndarray) -> None:
        """`transfer` is the whole `fft2` of a real kernel, of a size that `suits`."""
        self._size = height, width = transfer.shape
        gain = transfer[np.ix_(_bit_reversed(height), _bit_reversed(width))].T / transfer.size
        turns = (np.exp(-2j * np.pi * np.arange(n) / n).view(float) for n in self._size)
        self._tables = [
            torch.from_numpy(np.ascontiguousarray(table, np.float32))
            for table in ([gain.real, gain.imag], *turns)
        ]
        # As torch's two real FFTs and its product are counted.
        self._flop = round(5 * transfer.size * math.log2(transfer.size)) + height * (width // 2 + 1)

    def takes(self, x: Tensor) -> bool:
        """The code checks no bounds, and gives no derivatives."""
        fits = type(x) is Tensor and x.is_cpu and x.dtype == torch.float32 and x.ndim == 4
        plain = fits and not x.requires_grad and not torch._C._are_functorch_transforms_active()
        return plain and x.shape[2:] == self._size and forward_ad.unpack_dual(x).tangent is None

    def __call__(self, x: Tensor) -> Tensor:
        code = library()
        assert code
        x = x.resolve_neg().contiguous()
        y = torch.empty_like(x)
        if code.filter(*[t.data_ptr() for t in (x, y, *self._tables)], *x.shape):
            raise MemoryError
        spent(self._flop * x.shape[0] * x.shape[1])
        return y


def _bit_reversed(count: int) -> list[int]:
    return [int(f"{n:0{count.bit_length() - 1}b}"[::-1], 2) for n in range(count)]
