"""The ways of making a denoiser from a network N, shared by training and inference."""

from collections.abc import Callable
from typing import Literal

import torch
from torch import Tensor, nn

Construction = Literal["direct", "gradient-step", "bregman"]


def potential_gradient(network: nn.Module, x: Tensor, level: Tensor) -> Tensor:
    """∇g for g = ½‖x − N(x)‖². It is itself differentiable unless gradients are switched off."""
    differentiable = torch.is_grad_enabled()
    with torch.enable_grad():
        x = x if differentiable and x.requires_grad else x.detach().requires_grad_()
        residual = x - network(x, level)
        return torch.autograd.grad(residual, x, residual, create_graph=differentiable)[0]


CONSTRUCTIONS: dict[Construction, Callable[[nn.Module, Tensor, Tensor], Tensor]] = {
    "direct": lambda network, x, level: network(x, level),
    "gradient-step": lambda network, x, level: x - potential_gradient(network, x, level),
    "bregman": lambda network, x, level: x - x.square() * potential_gradient(network, x, level),
}
