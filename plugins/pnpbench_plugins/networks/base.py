"""The larger bundled backbone, for colour and grey and for every noise level."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional

from pnpbench_plugins.networks.groups import from_groups, to_groups
from pnpbench_plugins.networks.padding import pad_to_multiple
from pnpbench_plugins.networks.unet import GroupUNet

BANDS = 12
# A photograph's spread in each band: luminance and two chromas, by a mean and three details.
SPREADS = (0.8, 0.1, 0.1, 0.06, 0.2, 0.04, 0.04, 0.04, 0.12, 0.04, 0.04, 0.04)
LEVEL_SCALES = (0.03, 0.15, 1.0)
WIDTHS, DEPTHS = (48, 80, 128, 160), (2, 2, 2, 1)


def _band_basis() -> Tensor:
    """Orthonormal rows that take a 2×2 group of RGB pixels to opponent Haar bands."""
    colours = torch.tensor([[1.0, 1, 1], [1, 0, -1], [1, -2, 1]])
    haar = torch.tensor([[1.0, 1], [1, -1]])
    return functional.normalize(torch.kron(colours, torch.kron(haar, haar)), dim=1)


class BaseNet(GroupUNet):
    """N(x, σ) = c_skip·x + c_out·U(c_in·x, σ), with U a U-Net.

    The scalings are EDM's (Karras et al. 2022), band by band, so U's input and target have about
    unit variance at every σ. A grey image enters as a luminance with no chroma.
    """

    basis: Tensor
    spreads: Tensor
    level_scales: Tensor

    def __init__(
        self,
        widths: Sequence[int] = WIDTHS,
        depths: Sequence[int] = DEPTHS,
        spreads: Sequence[float] = SPREADS,
    ) -> None:
        super().__init__(BANDS + len(LEVEL_SCALES) + 1, BANDS, widths, depths)
        self.tail.weight.data.mul_(0.1)
        self.register_buffer("basis", _band_basis(), persistent=False)
        self.register_buffer("spreads", torch.tensor(spreads), persistent=False)
        self.register_buffer("level_scales", torch.tensor(LEVEL_SCALES), persistent=False)

    def forward(self, x: Tensor, sigma: Tensor) -> Tensor:
        """`sigma` is B×1×1×1, on the scale of `x`."""
        grey = x.shape[1] == 1
        analysis, synthesis, spreads = self.basis.T, self.basis, self.spreads
        if grey:  # as three equal channels, whose luminance has √3 times the noise
            analysis, synthesis, spreads = 3 * analysis[:4, :4], synthesis[:4, :4], spreads[:4]
            sigma = math.sqrt(3) * sigma
        groups = to_groups(pad_to_multiple(x - 0.5, self.multiple, "reflect"))
        c_in = (sigma.square() + spreads.square()).rsqrt()
        scaled = _mixed(groups, analysis) * c_in
        level = 4 * sigma * (sigma.square() + self.level_scales.square()).rsqrt() - 2
        context = functional.pad(
            functional.pad(level, (0, 1), value=float(grey)), (BANDS - len(spreads), 0)
        )
        features = torch.cat([scaled, context.expand(*scaled.shape[:3], -1)], 3)
        output = self.unet(features.permute(0, 3, 1, 2)).permute(0, 2, 3, 1)[..., : len(spreads)]
        # x − N, in which 1 − c_skip = (σ·c_in)² and c_out = σ·spread·c_in.
        noise = _mixed((sigma * scaled - spreads * output) * (sigma * c_in), synthesis)
        return x - from_groups(noise)[..., : x.shape[-2], : x.shape[-1]]


def _mixed(bands: Tensor, matrix: Tensor) -> Tensor:
    with torch.autocast(bands.device.type, enabled=False):  # pixels stay in float32
        return bands @ matrix
