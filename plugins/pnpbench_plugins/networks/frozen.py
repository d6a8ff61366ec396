"""A trained U-Net on the CPU, with its weights laid out once and its backward pass written out.

Autograd's convolutions rearrange their weights at every call, which is most of the time that a
small image takes, and they keep every intermediate that training would need.
"""

from functools import cache
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from pnpbench_plugins.networks import compiled
from pnpbench_plugins.networks.fused import FusedUNet
from pnpbench_plugins.networks.unet import GroupUNet, blocks_of, pixel_rows, transposed

ONE = [1, 1]


class _Convolution:
    """3x3 with padding, or 2x2 with a stride of 2."""

    def __init__(self, weight: Tensor, bias: Tensor | None = None) -> None:
        self._weight, self._bias = weight.contiguous(memory_format=torch.channels_last), bias
        self._geometry = (ONE, ONE, ONE, 1) if weight.shape[-1] == 3 else ([0, 0], [2, 2], ONE, 1)
        self._packed: dict[torch.Size, Tensor] = {}

    def __call__(self, x: Tensor) -> Tensor:
        ops = torch.ops.mkldnn
        if (packed := self._packed.get(x.shape)) is None:
            if len(self._packed) > 3:
                self._packed.clear()
            packed = ops._reorder_convolution_weight(self._weight, *self._geometry, list(x.shape))
            self._packed[x.shape] = packed
        return ops._convolution_pointwise.default(
            x, packed, self._bias, *self._geometry, "none", [], ""
        )


class _Doubling:
    """A 2x2 transposed convolution of stride 2, added to a finer image in place."""

    def __init__(self, weight: Tensor, bias: Tensor | None = None) -> None:
        self._matrix = weight.permute(2, 3, 1, 0).flatten(0, 2).contiguous()
        self._bias = bias

    def __call__(self, x: Tensor, onto: Tensor) -> Tensor:
        count, _, height, width = x.shape
        bias = None if self._bias is None else self._bias.repeat(4)
        groups = functional.linear(pixel_rows(x), self._matrix, bias)
        pixel_rows(onto).view(count * height, 2, width, -1).add_(
            groups.view(count * height, width, 2, -1).transpose(1, 2)
        )
        return onto


class Activation:
    """SiLU, as the blocks apply it in turn to rows of pixels. This one keeps nothing."""

    def forward(self, hidden: Tensor) -> Tensor:
        return functional.silu(hidden, inplace=True)

    def backward(self, pull: Tensor) -> Tensor:
        raise NotImplementedError


class Tape(Activation):
    """It keeps what any number of backward passes need."""

    def __init__(self) -> None:
        self.hidden: list[Tensor] = []
        self._visits = 0

    def forward(self, hidden: Tensor) -> Tensor:
        self.hidden.append(hidden)
        return functional.silu(hidden)

    def backward(self, pull: Tensor) -> Tensor:
        self._visits += 1
        hidden = self.hidden[-self._visits % len(self.hidden)]
        return torch.ops.aten.silu_backward.default(pull, hidden)


class _Stage:
    """The blocks of one scale, which write over their input."""

    def __init__(self, module: nn.Module) -> None:
        blocks = blocks_of(module)
        self._spreads = [_Convolution(block.spread.weight, block.spread.bias) for block in blocks]
        self._gathers = [_Convolution(transposed(block.spread), None) for block in blocks]
        self._mixes = [block.mix.weight.flatten(1).contiguous() for block in blocks]

    def forward(self, x: Tensor, activation: Activation) -> Tensor:
        for spread, mix in zip(self._spreads, self._mixes, strict=True):
            pixel_rows(x).addmm_(activation.forward(pixel_rows(spread(x))), mix.T)
        return x

    def backward(self, pull: Tensor, activation: Activation) -> Tensor:
        for gather, mix in zip(self._gathers[::-1], self._mixes[::-1], strict=True):
            rows = activation.backward(pixel_rows(pull) @ mix)
            pull.add_(gather(rows.view(len(pull), *pull.shape[2:], -1).permute(0, 3, 1, 2)))
        return pull


class FrozenUNet:
    """`GroupUNet.unet`, differentiable once, and in its input alone. It is quick to build, and
    shares the biases."""

    def __init__(self, net: Any) -> None:
        self._dtype, ends = net.head.weight.dtype, (net.head, net.tail)
        self._head, self._tail = (_Convolution(layer.weight, layer.bias) for layer in ends)
        self._head_back, self._tail_back = (_Convolution(transposed(layer), None) for layer in ends)
        self._encode = [_Stage(stage) for stage in net.encode]
        self._decode = [_Stage(stage) for stage in net.decode]
        self._body = _Stage(net.body)
        self._down = [_Convolution(layer.weight, layer.bias) for layer in net.down]
        self._up = [_Doubling(layer.weight, layer.bias) for layer in net.up]
        self._down_back = [_Doubling(layer.weight) for layer in net.down]
        self._up_back = [_Convolution(layer.weight) for layer in net.up]

    def __call__(self, features: Tensor, activation: Activation | None = None) -> Tensor:
        features = features.to(self._dtype, memory_format=torch.channels_last)
        features = features.contiguous(memory_format=torch.channels_last)
        if torch.is_grad_enabled() and features.requires_grad:
            return _Taped.apply(features, self, activation or Tape())
        return self.forward(features.detach(), activation or Activation())

    def forward(self, x: Tensor, activation: Activation) -> Tensor:
        x, skips = self._head(x), []
        for encode, down in zip(self._encode, self._down, strict=True):
            skips.append(encode.forward(x, activation))
            x = down(skips[-1])
        x = self._body.forward(x, activation)
        for up, decode in zip(self._up[::-1], self._decode[::-1], strict=True):
            x = decode.forward(up(x, skips.pop()), activation)
        return self._tail(x)

    def backward(self, pull: Tensor, activation: Activation) -> Tensor:
        """The same U, walked the other way."""
        pull, skips = self._tail_back(pull.contiguous(memory_format=torch.channels_last)), []
        for decode, up in zip(self._decode, self._up_back, strict=True):
            skips.append(decode.backward(pull, activation))
            pull = up(skips[-1])
        pull = self._body.backward(pull, activation)
        for down, encode in zip(self._down_back[::-1], self._encode[::-1], strict=True):
            pull = encode.backward(down(pull, skips.pop()), activation)
        return self._head_back(pull)


class _Taped(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, features: Tensor, unet: FrozenUNet, activation: Activation) -> Tensor:
        context.unet, context.activation = unet, activation
        return unet.forward(features, activation)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, pull: Tensor) -> tuple[Tensor, None, None]:
        return context.unet.backward(pull, context.activation), None, None


def can_freeze(network: nn.Module, dtype: torch.dtype) -> bool:
    """Whether it has a fast U-Net, and this build of torch can run that."""
    return _on_cpu(network) and _supported(dtype)


def freeze(network: nn.Module) -> None:
    dtype = next(network.parameters()).dtype
    if _on_cpu(network) and dtype == torch.float32 and compiled.library():
        network.unet = FusedUNet(network)  # type: ignore[assignment]
    elif can_freeze(network, dtype):
        network.unet = FrozenUNet(network)  # type: ignore[assignment]


def _on_cpu(network: nn.Module) -> bool:
    return isinstance(network, GroupUNet) and network.head.weight.device.type == "cpu"


@cache
def _supported(dtype: torch.dtype) -> bool:
    """The packed convolutions are private to torch, so they are tried before they are trusted."""
    x = torch.arange(72.0, device="cpu").view(1, 8, 3, 3).remainder(5).to(dtype)
    try:
        packed = _Convolution(x)(x.contiguous(memory_format=torch.channels_last))
    except (AttributeError, RuntimeError, TypeError):
        return False
    return packed.equal(functional.conv2d(x.float(), x.float(), padding=1).to(dtype))
