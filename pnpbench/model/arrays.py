"""A user's arrays and functions of arrays, as the float32 tensors that methods work on."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from pnpbench.errors import InputError


def as_tensor(values: Any, name: str, device: torch.device) -> Tensor:
    """A float32 copy of real numbers, from numpy or torch."""
    if not isinstance(values, Tensor):
        values = np.asarray(values)
        if values.dtype.kind in "buif":
            return torch.from_numpy(np.array(values, np.float32, order="C")).to(device)
    elif not values.is_complex():
        return values.detach().to(device, torch.float32, copy=True)
    raise InputError(f"{name} must be real numbers, not {values.dtype}")


def shaped_as(values: Tensor, shape: Sequence[int], name: str) -> Tensor:
    """Only axes of length 1 may come or go."""
    if [n for n in values.shape if n != 1] != [n for n in shape if n != 1]:
        last = len(shape) == 4 and tuple(values.shape) == (*shape[2:], shape[1])
        advice = ": put the channels first" if last else ""
        raise InputError(
            f"{name}: expected the shape {tuple(shape[1:])}, not {tuple(values.shape)}{advice}"
        )
    return values.reshape(*shape)


def image_shape(shape: Sequence[int]) -> tuple[int, int, int]:
    """C×H×W, from that or from H×W."""
    if not (isinstance(shape, Sequence) and len(shape) in (2, 3) and min(shape) >= 1):
        raise InputError(
            f"an image's shape is (height, width) or (channels, height, width), not {shape}"
        )
    channels, height, width = map(int, (1, *shape)[-3:])
    return channels, height, width


class Convention(NamedTuple):
    """How a user's function wants its images."""

    words: str
    batched: bool
    convert: Callable[[Tensor], Any]

    def call(self, function: Callable[[Any], Any], x: Tensor, shape: Sequence[int]) -> Tensor:
        """`x` has a batch axis, as the result has. `shape` is the function's own for one image."""
        if not self.batched:
            given = [function(self.convert(one.reshape(*shape))) for one in x]
            return torch.stack([as_tensor(one, "its result", x.device) for one in given])
        result = function(self.convert(x.reshape(len(x), *shape)))
        if not isinstance(result, Tensor) or len(result) != len(x):
            raise TypeError("it returned no tensor with the same batch axis")
        return as_tensor(result, "its result", x.device)


BATCHES = [
    Convention("a B×C×H×W tensor", True, torch.clone),
    Convention("a B×C×H×W tensor of float64", True, Tensor.double),
]
SINGLES = [
    Convention("a numpy array of that shape", False, lambda x: x.cpu().double().numpy()),
    Convention("a tensor of that shape", False, torch.clone),
]
