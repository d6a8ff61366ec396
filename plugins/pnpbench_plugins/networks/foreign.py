"""The compiled convolutions inside other libraries' networks, whose weights are not trained."""

from functools import cached_property
from typing import Any

import torch
from torch import Tensor, nn

from pnpbench_plugins.networks import compiled
from pnpbench_plugins.networks.unet import transposed


class _Convolution(nn.Module):
    """It is differentiable once, and in its input alone."""

    def __init__(self, plain: nn.Conv2d) -> None:
        super().__init__()
        self.plain, self.ahead = plain, compiled.Convolution(plain.weight, plain.bias)

    @cached_property
    def back(self) -> compiled.Convolution:
        return compiled.Convolution(transposed(self.plain))

    def forward(self, x: Tensor) -> Tensor:
        return _Linear.apply(x, self)


class _Linear(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, x: Tensor, layer: _Convolution) -> Tensor:
        context.layer = layer
        return _through(layer.ahead, x).detach()  # or autograd would forbid writing over this view

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, pull: Tensor) -> tuple[Tensor, None]:
        return _through(context.layer.back, pull), None


def _through(convolution: compiled.Convolution, x: Tensor) -> Tensor:
    return convolution(x.permute(0, 2, 3, 1)).permute(0, 3, 1, 2)


def _suits(layer: nn.Conv2d) -> bool:
    return (
        (layer.kernel_size, layer.padding) in (((3, 3), (1, 1)), ((1, 1), (0, 0)))
        and (layer.stride, layer.dilation, layer.groups) == ((1, 1), (1, 1), 1)
        and (layer.padding_mode, layer.weight.dtype) == ("zeros", torch.float32)
    )


def accelerate(network: nn.Module) -> None:
    """Swap the plain 3x3 and 1x1 convolutions of a network on the CPU, in place."""
    network.to(memory_format=torch.channels_last)
    for parent in list(network.modules()) if compiled.library() else ():
        for name, layer in list(parent.named_children()):
            if type(layer) is nn.Conv2d and _suits(layer):
                setattr(parent, name, _Convolution(layer))
