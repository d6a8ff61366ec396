"""A matrix folded eight times, applied through `eightfold.c` where a C compiler is at hand."""

import ctypes
from functools import cache
from pathlib import Path

import torch
from torch import Tensor
from torch.autograd import forward_ad
from torch.nn.functional import pad
from torch.utils.flop_counter import register_flop_formula

from pnpbench_plugins.compiling import build_library

SOURCE = Path(__file__).with_suffix(".c")
VIEWS = 8
GAP = 2  # columns, which fill one line of the cache


@cache
def compiled() -> ctypes.CDLL | None:
    if (library := build_library(SOURCE)) is None:
        return None
    library.shuffle.argtypes = [ctypes.c_void_p] * 3 + [ctypes.c_int] * 3
    library.multiply.argtypes = [ctypes.c_void_p] * 5 + [ctypes.c_int] * 2
    return library


def suits(matrix: Tensor, views: int) -> bool:
    fits = views == VIEWS and matrix.is_cpu and matrix.col_indices().dtype == torch.int32
    return fits and matrix.dtype == torch.float32 and compiled() is not None


class Eightfold:
    """A shuffle, a CSR matrix that `suits`, and another shuffle.

    Each row of a shuffle lists the places that one value sums, with -1 for none.
    """

    def __init__(self, inputs: int, before: Tensor, matrix: Tensor, after: Tensor) -> None:
        self._inputs = inputs
        self._shuffles = [places.int().contiguous() for places in (before, after)]
        self._matrix = matrix.crow_indices(), matrix.col_indices(), matrix.values()

    def stagger(self, width: int) -> None:
        """Leave a gap after every `width` columns, which changes no result.

        A ray reads down an image, and where the width is a multiple of 64 all those pixels compete
        for the same few lines of the cache.
        """
        if width % 64 == 0:
            starts, columns, values = self._matrix
            self._matrix = starts, (columns // width).mul_(GAP).add_(columns), values
            lines = self._shuffles[0].view(-1, width * VIEWS)
            self._shuffles[0] = pad(lines, (0, GAP * VIEWS), value=-1).view(-1, 1)

    def takes(self, flat: Tensor) -> bool:
        """The kernel checks no bounds, and gives no derivatives."""
        fits = flat.is_cpu and flat.dtype == torch.float32 and flat.shape[1] == self._inputs
        return fits and not flat.requires_grad and forward_ad.unpack_dual(flat).tangent is None

    def __call__(self, flat: Tensor) -> Tensor:
        return torch.ops.pnpbench.eightfold.default(flat, *self._shuffles, *self._matrix)


def _apply(
    flat: Tensor, before: Tensor, after: Tensor, starts: Tensor, columns: Tensor, values: Tensor
) -> Tensor:
    library, threads, rows = compiled(), torch.get_num_threads(), len(starts) - 1
    assert library is not None
    spread, product = flat.new_empty(len(before)), flat.new_empty(rows, VIEWS)
    results = flat.new_empty(len(flat), len(after))
    for x, y in zip(flat.contiguous(), results, strict=True):
        library.shuffle(*_pointers(x, before, spread), *before.shape, threads)
        library.multiply(*_pointers(starts, columns, values, spread, product), rows, threads)
        library.shuffle(*_pointers(product, after, y), *after.shape, threads)
    return results


def _pointers(*tensors: Tensor) -> list[int]:
    return [tensor.data_ptr() for tensor in tensors]


_LIBRARY = torch.library.Library("pnpbench", "FRAGMENT")
_LIBRARY.define(
    "eightfold(Tensor flat, Tensor before, Tensor after, Tensor starts, Tensor columns, "
    "Tensor values) -> Tensor"
)
_LIBRARY.impl("eightfold", _apply, "CPU")


@register_flop_formula(torch.ops.pnpbench.eightfold)
def _flop(*shapes: torch.Size, **_: object) -> int:
    """As torch's own route is counted, so that a row's GFLOP is the same on every machine."""
    flat, before, after, _starts, _columns, values = shapes
    sums = before[0] * (before[1] - 1) + (after.numel() if after[1] > 1 else 0)
    return flat[0] * (2 * VIEWS * values[0] + sums)
