"""Products with ∇²g for g = ½‖x − N(x)‖², at under half of autograd's cost on a CPU.

With r = x − N and h the inputs of the activations, ∇²g·v is the gradient in v of
½‖r′v‖² + ½Σ silu″(h)·∂g/∂silu(h)·(h′v)². That is one pass each way through the linearised U-Net.
"""

import copy
from typing import Any

import torch
from torch import Tensor, nn

from pnpbench_plugins.networks.constructions import potential_gradient
from pnpbench_plugins.networks.frozen import Activation, FrozenUNet, Tape, can_freeze
from pnpbench_plugins.training.spectral import Map, transpose


class _Expansion(Tape):
    """It also keeps each activation's slope, and its curvature times the pull on it."""

    def __init__(self) -> None:
        super().__init__()
        self.terms: list[tuple[Tensor, Tensor]] = []

    def backward(self, pull: Tensor) -> Tensor:
        hidden = self.hidden.pop().float()
        gate = hidden.sigmoid()
        spread = torch.addcmul(gate, gate, gate, value=-1)
        slope = torch.addcmul(gate, hidden, spread).to(pull.dtype)
        curvature = spread.mul_(gate.mul_(-2).add_(1).mul_(hidden).add_(2))
        self.terms.insert(0, (slope, curvature.to(pull.dtype).mul_(pull)))
        return pull * slope


class _Linearised(Activation):
    def __init__(self, expansion: _Expansion) -> None:
        self._terms = iter(expansion.terms)
        self._stack: list[tuple[Tensor, Tensor, Tensor]] = []

    def forward(self, hidden: Tensor) -> Tensor:
        slope, curvature = next(self._terms)
        self._stack.append((slope, curvature, hidden))
        return hidden * slope

    def backward(self, pull: Tensor) -> Tensor:
        slope, curvature, hidden = self._stack.pop()
        return pull.mul_(slope).addcmul_(curvature, hidden)


def hessian_at(network: nn.Module, x: Tensor, sigma: Tensor) -> Map:
    """v ↦ ∇²g(x)·v, in the precision of the autocast that is in force, and not differentiable."""
    dtype = torch.bfloat16 if torch.is_autocast_enabled(x.device.type) else x.dtype
    if not can_freeze(network, dtype):
        x = x.detach().requires_grad_()
        return transpose(potential_gradient(network, x, sigma), x)
    weights = {id(w): nn.Parameter(w.to(dtype, copy=True), False) for w in network.parameters()}
    twin: Any = copy.deepcopy(network, weights)
    unet, expansion = FrozenUNet(twin), _Expansion()
    twin.unet = lambda features: unet(features, expansion)
    with torch.no_grad():
        potential_gradient(twin, x, sigma)
    for name, weight in twin.named_parameters():
        if name.endswith("bias"):
            weight.zero_()
    # Around the U-Net, N is affine. Less its values at the origin, it is linear.
    origin: list[Tensor] = []

    def tangent(features: Tensor) -> Tensor:
        if not origin:
            origin.append(features)
        return unet(features - origin[0], _Linearised(expansion))

    twin.unet = tangent
    offset = twin(torch.zeros_like(x), sigma)

    def apply(v: Tensor) -> Tensor:
        with torch.enable_grad():
            v = v.detach().requires_grad_()
            change = v - twin(v, sigma) + offset
            return torch.autograd.grad(change, v, change)[0]

    return apply
