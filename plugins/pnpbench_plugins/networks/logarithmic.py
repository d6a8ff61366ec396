"""The bundled backbones for multiplicative noise."""

from torch import Tensor, nn

from pnpbench_plugins.networks.base import BaseNet
from pnpbench_plugins.networks.lite import LiteNet

CONTRAST = 0.3  # brings log x to the contrast of a photograph
OFFSET = 0.01


class _OnLogarithm(nn.Module):
    """N for multiplicative noise of level 1/γ: in log x that noise is additive, of σ = 1/√γ."""

    def forward(self, x: Tensor, sigma: Tensor) -> Tensor:
        """`sigma` is the level 1/γ."""
        logarithm = 0.5 + CONTRAST * ((x.clamp_min(0) + OFFSET) / 0.4).log()
        denoised = super().forward(logarithm, CONTRAST * sigma.sqrt())
        return x - (logarithm - denoised) / CONTRAST


class LogLiteNet(_OnLogarithm, LiteNet):
    pass


class LogBaseNet(_OnLogarithm, BaseNet):
    pass
