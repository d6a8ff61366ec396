"""A trained U-Net on the CPU, with its weights laid out once and its backward pass written out.

Autograd's convolutions rearrange their weights at every call, which is most of the time that a
small image takes, and they keep every intermediate that training would need.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from pnpbench_plugins.networks.unet import Block, GroupUNet, pixel_rows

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
        self._bias = None if bias is None else bias.repeat(4)

    def __call__(self, x: Tensor, onto: Tensor) -> Tensor:
        count, _, height, width = x.shape
        groups = functional.linear(pixel_rows(x), self._matrix, self._bias)
        pixel_rows(onto).view(count * height, 2, width, -1).add_(
            groups.view(count * height, width, 2, -1).transpose(1, 2)
        )
        return onto


def _transposed(layer: nn.Conv2d) -> _Convolution:
    return _Convolution(layer.weight.transpose(0, 1).flip(2, 3))


class _Stage:
    """The blocks of one scale, which write over their input."""

    def __init__(self, module: nn.Module) -> None:
        blocks = [block for block in module.modules() if isinstance(block, Block)]
        self._spreads = [_Convolution(block.spread.weight, block.spread.bias) for block in blocks]
        self._gathers = [_transposed(block.spread) for block in blocks]
        self._mixes = [block.mix.weight.flatten(1).contiguous() for block in blocks]

    def forward(self, x: Tensor, tape: list[Tensor] | None) -> Tensor:
        for spread, mix in zip(self._spreads, self._mixes, strict=True):
            hidden = pixel_rows(spread(x))
            if tape is not None:
                tape.append(hidden)
            pixel_rows(x).addmm_(functional.silu(hidden, inplace=tape is None), mix.T)
        return x

    def backward(self, pull: Tensor, tape: Iterator[Tensor]) -> Tensor:
        for gather, mix in zip(self._gathers[::-1], self._mixes[::-1], strict=True):
            rows = torch.ops.aten.silu_backward.default(pixel_rows(pull) @ mix, next(tape))
            pull.add_(gather(rows.view(len(pull), *pull.shape[2:], -1).permute(0, 3, 1, 2)))
        return pull


class FrozenUNet:
    """`GroupUNet.unet`, differentiable once, and in its input alone."""

    def __init__(self, net: Any) -> None:
        self._dtype = net.head.weight.dtype
        self._head, self._tail = (_Convolution(c.weight, c.bias) for c in (net.head, net.tail))
        self._head_back, self._tail_back = _transposed(net.head), _transposed(net.tail)
        self._encode, self._decode = list(map(_Stage, net.encode)), list(map(_Stage, net.decode))
        self._body = _Stage(net.body)
        self._down = [_Convolution(layer.weight, layer.bias) for layer in net.down]
        self._up = [_Doubling(layer.weight, layer.bias) for layer in net.up]
        self._down_back = [_Doubling(layer.weight) for layer in net.down]
        self._up_back = [_Convolution(layer.weight) for layer in net.up]

    def __call__(self, features: Tensor) -> Tensor:
        features = features.to(self._dtype).contiguous(memory_format=torch.channels_last)
        if torch.is_grad_enabled() and features.requires_grad:
            return _Taped.apply(features, self)
        return self.forward(features.detach(), None)

    def forward(self, x: Tensor, tape: list[Tensor] | None) -> Tensor:
        x, skips = self._head(x), []
        for encode, down in zip(self._encode, self._down, strict=True):
            skips.append(encode.forward(x, tape))
            x = down(skips[-1])
        x = self._body.forward(x, tape)
        for up, decode in zip(self._up[::-1], self._decode[::-1], strict=True):
            x = decode.forward(up(x, skips.pop()), tape)
        return self._tail(x)

    def backward(self, pull: Tensor, tape: Iterator[Tensor]) -> Tensor:
        """The same U, walked the other way."""
        pull, skips = self._tail_back(pull.contiguous(memory_format=torch.channels_last)), []
        for decode, up in zip(self._decode, self._up_back, strict=True):
            skips.append(decode.backward(pull, tape))
            pull = up(skips[-1])
        pull = self._body.backward(pull, tape)
        for down, encode in zip(self._down_back[::-1], self._encode[::-1], strict=True):
            pull = encode.backward(down(pull, skips.pop()), tape)
        return self._head_back(pull)


class _Taped(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, features: Tensor, unet: FrozenUNet) -> Tensor:
        context.unet, context.tape = unet, []
        return unet.forward(features, context.tape)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, pull: Tensor) -> tuple[Tensor, None]:
        return context.unet.backward(pull, reversed(context.tape)), None


def freeze(network: nn.Module) -> None:
    """Swap in the fast U-Net, if there is one and this build of torch can run it."""
    if isinstance(network, GroupUNet):
        weight = network.head.weight
        if weight.device.type == "cpu" and _supported(weight.dtype):
            network.unet = FrozenUNet(network)  # type: ignore[method-assign]


@cache
def _supported(dtype: torch.dtype) -> bool:
    """The packed convolutions are private to torch, so they are tried before they are trusted."""
    x = torch.arange(72.0, device="cpu").view(1, 8, 3, 3).remainder(5).to(dtype)
    try:
        packed = _Convolution(x)(x.contiguous(memory_format=torch.channels_last))
    except (AttributeError, RuntimeError, TypeError):
        return False
    return packed.equal(functional.conv2d(x.float(), x.float(), padding=1).to(dtype))
