"""Denoising: A = I."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from pnpbench import LinearMap, Operator, Shape


class IdentityMap(LinearMap):
    def __init__(self, shape: Shape, device: torch.device) -> None:
        super().__init__(shape, device)
        self.transfer = torch.ones(shape[1], shape[2] // 2 + 1, dtype=torch.cfloat, device=device)

    def forward(self, x: Tensor) -> Tensor:
        return x.clone()

    def adjoint(self, y: Tensor) -> Tensor:
        return y.clone()


class Identity(Operator):
    """No blur: pure Poisson denoising."""

    name = "identity"
    revision = 1

    def offers(self) -> frozenset[str]:
        return frozenset({"fourier", "pixelwise"})

    def exported(self, shape: Shape) -> dict[str, Any]:
        return {"kernel": np.ones((1, 1)), "edges": "circular"}

    def build(self, shape: Shape, device: torch.device) -> LinearMap:
        return IdentityMap(shape, device)
