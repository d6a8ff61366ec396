"""Muon (Jordan et al. 2024): momentum, orthogonalised layer by layer."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

_QUINTIC = (3.4445, -4.775, 2.0315)
_MOMENTUM = 0.95


def orthogonalise(matrix: Tensor) -> Tensor:
    """Bring every singular value near 1 by five Newton-Schulz steps."""
    if matrix.shape[0] > matrix.shape[1]:
        return orthogonalise(matrix.T).T
    a, b, c = _QUINTIC
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = torch.addmm(matrix, torch.addmm(gram, gram, gram, beta=b, alpha=c), matrix, beta=a)
    return matrix


class Muon(torch.optim.Optimizer):
    """For convolution kernels, which torch's own Muon does not take."""

    def __init__(
        self, kernels: Iterable[Tensor], lr: float, decay: float, dtype: torch.dtype
    ) -> None:
        super().__init__(kernels, {"lr": lr, "decay": decay})
        self.dtype = dtype

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            for kernel in group["params"]:
                state = self.state[kernel]
                if not state:
                    state["momentum"] = torch.zeros_like(kernel)
                state["momentum"].lerp_(kernel.grad, 1 - _MOMENTUM)
                # Channels-last order makes the reshape free.
                ahead = kernel.grad.lerp(state["momentum"], _MOMENTUM).permute(0, 2, 3, 1)
                update = orthogonalise(ahead.reshape(len(kernel), -1).to(self.dtype))
                kernel.mul_(1 - group["lr"] * group["decay"])
                kernel.permute(0, 2, 3, 1).sub_(update.reshape(ahead.shape), alpha=group["lr"])
