"""Orthonormal opponent colours, in which white noise stays white."""

import torch
from torch import Tensor


def _basis(x: Tensor) -> Tensor:
    axes = x.new_tensor([[1, 1, 1], [1, 0, -1], [1, -2, 1]])
    return axes / axes.norm(dim=1, keepdim=True)


def to_opponent(rgb: Tensor) -> Tensor:
    return torch.einsum("oc,bchw->bohw", _basis(rgb), rgb)


def from_opponent(opponent: Tensor) -> Tensor:
    return torch.einsum("oc,bohw->bchw", _basis(opponent), opponent)
