"""PhD-Net (Sanghvi et al. 2022), with its tensors named as in the published file."""

from collections import OrderedDict
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from pnpbench_plugins.networks.drunet import UNet
from pnpbench_plugins.networks.lite import LiteNet
from pnpbench_plugins.operators.convolution import apply_filter

STAGES = 8
SPECTRUM_SIDE = 128


def kernel_spectrum(transfer: Tensor, size: tuple[int, int]) -> Tensor:
    """|FFT|² of the kernel on a 128² canvas, from its transfer function at the image's size."""
    kernel = torch.fft.fftshift(torch.fft.irfft2(transfer, s=size), (-2, -1))
    top, left = (max(0, n // 2 - SPECTRUM_SIDE // 2) for n in size)
    return torch.fft.fft2(kernel[..., top:, left:], s=(SPECTRUM_SIDE,) * 2).abs().square()


def _named(name: str, *layers: nn.Module) -> nn.Module:
    return nn.Sequential(OrderedDict({name: nn.Sequential(*layers)}))


def _halving(inputs: int, outputs: int) -> nn.Module:
    layers: list[nn.Module] = []
    for width in (inputs, outputs):
        layers += [nn.Conv2d(width, outputs, 3, padding=1), nn.BatchNorm2d(outputs), nn.ReLU()]
    return _named("maxpool_conv", nn.MaxPool2d(2), _named("double_conv", *layers))


class Penalties(nn.Module):
    """ρ₁ and ρ₂ of every stage, from the kernel's spectrum and α."""

    def __init__(self) -> None:
        super().__init__()
        self.conv_layers = nn.Sequential(*(_halving(*pair) for pair in pairwise((1, 4, 8, 16, 16))))
        self.mlp = nn.Sequential(
            nn.Linear(1025, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, 2 * STAGES)
        )

    def forward(self, spectrum: Tensor, alpha: Tensor) -> tuple[Tensor, Tensor]:
        features = torch.cat([self.conv_layers(spectrum).flatten(1), alpha.flatten(1)], 1)
        penalties = functional.softplus(self.mlp(features).float()) + 1e-6
        first, second = penalties.T[..., None, None, None].split(STAGES)
        return first, second


class PublishedStage(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.net = UNet(1, 1, nn.ReLU)

    def forward(self, x: Tensor, _stage: int, _alpha: Tensor) -> Tensor:
        return self.net(x).float()


class LiteStage(nn.Module):
    """The lite backbone wants a noise level, so each stage learns one, as a power of α."""

    def __init__(self) -> None:
        super().__init__()
        self.net = LiteNet(1)
        self.log_sigma = nn.Parameter(torch.linspace(-1.1, -1.8, STAGES))
        self.exponent = nn.Parameter(torch.full((STAGES,), -0.25))

    def forward(self, x: Tensor, stage: int, alpha: Tensor) -> Tensor:
        return self.net(x, self.log_sigma[stage].exp() * (alpha / 10) ** self.exponent[stage])


class PhDNet(nn.Module):
    def __init__(self, stage: nn.Module) -> None:
        super().__init__()
        self.init = Penalties()
        self.Z = stage

    def forward(self, counts: Tensor, transfer: Tensor, alpha: Tensor) -> list[Tensor]:
        """Every stage's z, for B×1×H×W counts. `transfer` and `alpha` broadcast over B."""
        spectrum = kernel_spectrum(transfer, (counts.shape[2], counts.shape[3]))
        conjugate, power = transfer.conj(), transfer.abs().square()
        x = apply_filter(counts / alpha, conjugate / (power + 1 / alpha)).clamp(0, 1)
        blurred = apply_filter(x, transfer)
        v1 = v2 = torch.zeros_like(x)
        stages = []
        for stage, (rho1, rho2) in enumerate(zip(*self.init(spectrum, alpha), strict=True)):
            t = rho1 * (blurred + v1) - alpha
            u = (t + (t.square() + 4 * rho1 * counts + 1e-12).sqrt()) / (2 * rho1)
            z = self.Z(x + v2, stage, alpha)
            stages.append(z)
            pulled = rho1 * apply_filter(u - v1, conjugate) + rho2 * (z - v2)
            x = apply_filter(pulled, 1 / (rho1 * power + rho2))
            blurred = apply_filter(x, transfer)
            v1, v2 = v1 + blurred - u, v2 + x - z
        return stages
