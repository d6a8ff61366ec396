"""A trained U-Net on the CPU in float32, with each block as one call of compiled code."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import torch
from torch import Tensor, nn

from pnpbench_plugins.networks.compiled import Convolution
from pnpbench_plugins.networks.unet import Block, blocks_of, transposed


class _Block:
    def __init__(self, block: Block) -> None:
        self._spread, self._mix = block.spread, block.mix
        self._ahead = Convolution(
            block.spread.weight, block.spread.bias, block.mix.weight[..., 0, 0].T
        )

    @cached_property
    def _back(self) -> tuple[Convolution, Convolution]:
        return Convolution(transposed(self._mix)), Convolution(transposed(self._spread))

    def forward(self, x: Tensor, slopes: list[Tensor] | None) -> Tensor:
        return self._ahead(x, onto=x, slopes=slopes)

    def backward(self, pull: Tensor, slopes: list[Tensor]) -> Tensor:
        unmix, gather = self._back
        return gather(unmix(pull, scale=slopes.pop()), onto=pull)


class _Stage:
    def __init__(self, module: nn.Module) -> None:
        self._blocks = [_Block(block) for block in blocks_of(module)]

    def forward(self, x: Tensor, slopes: list[Tensor] | None) -> Tensor:
        for block in self._blocks:
            x = block.forward(x, slopes)
        return x

    def backward(self, pull: Tensor, slopes: list[Tensor]) -> Tensor:
        for block in reversed(self._blocks):
            pull = block.backward(pull, slopes)
        return pull


class FusedUNet:
    """`GroupUNet.unet`, differentiable once, and in its input alone."""

    def __init__(self, net: Any) -> None:
        ends = (net.head, net.tail)
        self._head, self._tail = (Convolution(layer.weight, layer.bias) for layer in ends)
        self._head_back, self._tail_back = (Convolution(transposed(layer)) for layer in ends)
        self._encode = [_Stage(stage) for stage in net.encode]
        self._decode = [_Stage(stage) for stage in net.decode]
        self._body = _Stage(net.body)
        self._down = [Convolution(layer.weight, layer.bias) for layer in net.down]
        self._up = [Convolution(layer.weight, layer.bias, doubling=True) for layer in net.up]
        self._down_back = [Convolution(layer.weight, doubling=True) for layer in net.down]
        self._up_back = [Convolution(layer.weight) for layer in net.up]

    def __call__(self, features: Tensor) -> Tensor:
        x = features.float().permute(0, 2, 3, 1)
        taped = torch.is_grad_enabled() and features.requires_grad
        return (_Taped.apply(x, self) if taped else self.forward(x.detach())).permute(0, 3, 1, 2)

    def forward(self, x: Tensor, slopes: list[Tensor] | None = None) -> Tensor:
        x, skips = self._head(x), []
        for encode, down in zip(self._encode, self._down, strict=True):
            skips.append(encode.forward(x, slopes))
            x = down(skips[-1])
        x = self._body.forward(x, slopes)
        for up, decode in zip(self._up[::-1], self._decode[::-1], strict=True):
            x = decode.forward(up(x, onto=skips.pop()), slopes)
        return self._tail(x)

    def backward(self, pull: Tensor, kept: Sequence[Tensor]) -> Tensor:
        """The same U, walked the other way."""
        pull, skips, slopes = self._tail_back(pull), [], list(kept)
        for decode, up in zip(self._decode, self._up_back, strict=True):
            skips.append(decode.backward(pull, slopes))
            pull = up(skips[-1])
        pull = self._body.backward(pull, slopes)
        for down, encode in zip(self._down_back[::-1], self._encode[::-1], strict=True):
            pull = encode.backward(down(pull, onto=skips.pop()), slopes)
        return self._head_back(pull)


class _Taped(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, x: Tensor, unet: FusedUNet) -> Tensor:
        context.unet, context.slopes = unet, []
        return unet.forward(x, context.slopes)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, pull: Tensor) -> tuple[Tensor, None]:
        return context.unet.backward(pull, context.slopes), None
