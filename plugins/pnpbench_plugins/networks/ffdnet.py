"""FFDNet (Zhang et al. 2018), with its tensors named as in KAIR's files."""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from pnpbench_plugins.networks.padding import pad_to_multiple


class FFDNet(nn.Module):
    def __init__(self, channels: int) -> None:
        super().__init__()
        width, depth = (96, 12) if channels == 3 else (64, 15)
        layers: list[nn.Module] = []
        for inputs, outputs in pairwise([4 * channels + 1, *[width] * (depth - 1), 4 * channels]):
            layers += [nn.Conv2d(inputs, outputs, 3, padding=1), nn.ReLU()]
        self.model = nn.Sequential(*layers[:-1])

    def forward(self, x: Tensor, sigma: Tensor) -> Tensor:
        groups = functional.pixel_unshuffle(pad_to_multiple(x, 2), 2)
        plane = sigma.expand(len(x), 1, *groups.shape[2:])
        denoised = functional.pixel_shuffle(self.model(torch.cat([groups, plane], 1)), 2)
        return denoised[..., : x.shape[-2], : x.shape[-1]]
