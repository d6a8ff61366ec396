"""The bias-free DRUNet (Zhang et al. 2021), with its tensors named as in published files."""

import re
from itertools import pairwise

import torch
from torch import Tensor, nn

from pnpbench_plugins.networks.padding import pad_to_multiple

WIDTHS = (64, 128, 256, 512)
BLOCKS = 2
PREFIX = "student_grad.model."


def published_names(state: dict[str, Tensor]) -> dict[str, Tensor]:
    """The authors' files have the U-Net at three depths, and their Lightning checkpoints hold the
    state of its metrics beside it, such as `train_PSNR.data_range`."""
    return {
        re.sub(r"^(student_grad\.)?(?=m_)", PREFIX, key): value
        for key, value in state.items()
        if not re.match(r"(train|val|test)_\w+\.", key)
    }


class Residual(nn.Module):
    def __init__(self, width: int, activation: type[nn.Module]) -> None:
        super().__init__()
        self.res = nn.Sequential(
            _convolution(width, width), activation(), _convolution(width, width)
        )

    def forward(self, x: Tensor) -> Tensor:
        return x + self.res(x)


class UNet(nn.Module):
    def __init__(self, inputs: int, outputs: int, activation: type[nn.Module]) -> None:
        super().__init__()

        def blocks(width: int) -> list[nn.Module]:
            return [Residual(width, activation) for _ in range(BLOCKS)]

        self.m_head = _convolution(inputs, WIDTHS[0])
        for scale, (fine, coarse) in enumerate(pairwise(WIDTHS), 1):
            down = nn.Conv2d(fine, coarse, 2, 2, bias=False)
            up = nn.ConvTranspose2d(coarse, fine, 2, 2, bias=False)
            self.add_module(f"m_down{scale}", nn.Sequential(*blocks(fine), down))
            self.add_module(f"m_up{scale}", nn.Sequential(up, *blocks(fine)))
        self.m_body = nn.Sequential(*blocks(WIDTHS[-1]))
        self.m_tail = _convolution(WIDTHS[0], outputs)

    def forward(self, x: Tensor) -> Tensor:
        skips = [self.m_head(pad_to_multiple(x, 8))]
        for scale in (1, 2, 3):
            skips.append(self.get_submodule(f"m_down{scale}")(skips[-1]))
        features = self.m_body(skips[-1])
        for scale in (3, 2, 1):
            features = self.get_submodule(f"m_up{scale}")(features + skips.pop())
        return self.m_tail(features + skips.pop())[..., : x.shape[-2], : x.shape[-1]]


class DRUNet(nn.Module):
    """N(x, level): the U-Net on the image and a constant channel holding the noise level."""

    def __init__(self, channels: int, activation: type[nn.Module]) -> None:
        super().__init__()
        self.student_grad = nn.ModuleDict({"model": UNet(channels + 1, channels, activation)})

    def forward(self, x: Tensor, level: Tensor) -> Tensor:
        plane = level.expand(len(x), 1, *x.shape[2:])
        return self.student_grad["model"](torch.cat([x, plane], 1))


def _convolution(inputs: int, outputs: int) -> nn.Conv2d:
    return nn.Conv2d(inputs, outputs, 3, padding=1, bias=False)
