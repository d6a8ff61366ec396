"""Convolutions in float32 through `compiled.c`, where a C compiler is at hand."""

import ctypes
import math
from functools import cache, cached_property
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from pnpbench_plugins.compiling import build_library, spent

SOURCE = Path(__file__).with_suffix(".c")
A, B = 0.625, 1.5  # with the points 0, ±A, ±B and ∞, rounding is less than with the usual 1 and 2
PANEL = 16
# Winograd's weights take four times the memory, and reading them only pays over enough pixels.
LEAST_PIXELS, MOST_CHANNEL_PAIRS = 100, 512 * 256


_SIZES = ("count", "height", "width", "inputs", "outputs", "size", "stride", "growth", "tiled")


class _Layer(ctypes.Structure):
    _fields_ = [
        *((name, ctypes.c_void_p) for name in ("weights", "bias", "mix")),
        *((name, ctypes.c_ssize_t) for name in _SIZES),
        *((name, ctypes.c_void_p) for name in ("x", "scale", "onto", "slopes", "y")),
    ]


class _Plan(NamedTuple):
    layer: _Layer
    shape: tuple[int, ...]
    padded: tuple[int, ...]


@cache
def _built(wide: bool) -> ctypes.CDLL | None:
    vectors = ("-DLANES=16", "-mavx512f") if wide else ("-DLANES=8",)
    if code := build_library(SOURCE, f"-DA={A}f", f"-DB={B}f", *vectors):
        code.convolve.argtypes = [ctypes.POINTER(_Layer), *[ctypes.c_void_p] * 5, ctypes.c_int]
    return code


def library() -> ctypes.CDLL | None:
    return _built(torch.backends.cpu.get_cpu_capability() == "AVX512")


class Convolution:
    """Of B×H×W×C images. A kernel of 3×3 is padded, and one of 2×2 has a stride of 2."""

    def __init__(
        self,
        weight: Tensor,
        bias: Tensor | None = None,
        mix: Tensor | None = None,
        doubling: bool = False,
    ) -> None:
        """With the square matrix `mix`, its result h becomes silu(h) @ mix. With `doubling`, it is
        the transpose of the 2×2 convolution with that weight."""
        if not (code := library()):
            raise RuntimeError("the convolutions could not be compiled")
        self._convolve = code.convolve
        self._weight = weight.detach().transpose(0, 1) if doubling else weight.detach()
        self._outputs, self._inputs, side, _ = self._weight.shape
        self._size, self._growth = (1, 2) if doubling else (side, 1)
        self._stride = 2 if self._size == 2 else 1
        self._bias = _padded(weight.new_zeros(self._outputs) if bias is None else bias.detach(), 1)
        self._mix = None if mix is None else _panels(_padded(mix.detach(), 2))
        self._plans: dict[torch.Size, _Plan] = {}
        self._flop = 2 * self._size**2 * self._inputs + (mix is not None) * (2 * self._outputs + 1)

    def __call__(
        self,
        x: Tensor,
        onto: Tensor | None = None,
        scale: Tensor | None = None,
        slopes: list[Tensor] | None = None,
    ) -> Tensor:
        """onto + scale·result, in a new tensor. silu′(h) is appended to `slopes`."""
        layer, shape, padded = self._plans.get(x.shape) or self._plan(x.shape)
        x = _checked(x, (*x.shape[:3], self._inputs))
        scale = None if scale is None else _checked(scale, shape)
        onto = None if onto is None else _checked(onto, shape)
        y, slope = x.new_empty(padded), None if slopes is None else x.new_empty(padded)
        pointers = [None if t is None else t.data_ptr() for t in (x, scale, onto, slope, y)]
        if self._convolve(layer, *pointers, torch.get_num_threads()):
            raise MemoryError
        spent(math.prod(shape) * (self._flop + (scale is not None) + (onto is not None)))
        if slopes is not None and slope is not None:
            slopes.append(slope[..., : shape[3]])
        return y if shape == padded else y[..., : shape[3]].contiguous()

    def _plan(self, given: torch.Size) -> _Plan:
        count, height, width, _ = given
        sides = [side // self._stride * self._growth for side in (height, width)]
        tiled = self._size == 3 and height * width >= LEAST_PIXELS
        tiled &= self._inputs * self._outputs <= MOST_CHANNEL_PAIRS
        tensors = (self._at_points if tiled else self._matrix, self._bias, self._mix)
        layer = _Layer(
            *(None if tensor is None else tensor.data_ptr() for tensor in tensors),
            *(count, height, width, self._inputs + -self._inputs % PANEL, len(self._bias)),
            *(self._size, self._stride, self._growth, tiled),
        )
        shapes = ((count, *sides, outputs) for outputs in (self._outputs, len(self._bias)))
        self._plans[given] = plan = _Plan(layer, *shapes)
        return plan

    @cached_property
    def _matrix(self) -> Tensor:
        taps = _padded(self._weight.permute(2, 3, 1, 0), 2).flatten(0, 1)
        return _panels(taps.transpose(0, 1).flatten(1) if self._growth > 1 else taps.flatten(0, 1))

    @cached_property
    def _at_points(self) -> Tensor:
        points = (0.0, A, -A, B, -B)
        rows = [
            [p**power / math.prod(p - q for q in points if q != p) for power in range(3)]
            for p in points
        ]
        g = self._weight.new_tensor([*rows, [0, 0, 1]], dtype=torch.float64)
        taps = _panels(_padded(self._weight.permute(2, 3, 1, 0), 2)).view(9, -1)
        spent(-(2 * 9 * 36 * taps.shape[1] + 9 * 36))  # laying weights out is no method's work
        with torch.autocast("cpu", enabled=False):
            return (torch.kron(g, g) @ taps.double()).float()


def _padded(x: Tensor, axes: int) -> Tensor:
    """With zeros, so that PANEL divides each of the last `axes`."""
    spare = [side for axis in range(axes) for side in (0, -x.shape[-1 - axis] % PANEL)]
    return (functional.pad(x, spare) if any(spare) else x).contiguous()


def _panels(matrices: Tensor) -> Tensor:
    return matrices.unflatten(-1, (-1, PANEL)).transpose(-3, -2).contiguous()


def _checked(x: Tensor, shape: tuple[int, ...]) -> Tensor:
    if x.shape != shape or x.dtype != torch.float32 or not x.is_cpu:
        raise TypeError(f"expected {shape[-1]} channels of float32 on the CPU, as {shape}")
    return _padded(x, 1) if shape[-1] % PANEL else x.contiguous()
