"""The larger bundled denoiser."""

from torch import nn

from pnpbench_plugins.denoisers.neural import NeuralDenoiser
from pnpbench_plugins.networks.base import BaseNet
from pnpbench_plugins.networks.logarithmic import LogBaseNet
from pnpbench_plugins.pretrained import WeightsFile, bundled


class Base(NeuralDenoiser):
    """A U-Net of four times lite's cost, for colour and grey, from σ = 1 to pure noise."""

    name = "base"
    revision = 1
    predicts_noise = True

    @classmethod
    def default_weights(cls) -> dict[int, WeightsFile]:
        return dict.fromkeys((1, 3), bundled(cls.name))

    def network(self, channels: int) -> nn.Module:
        return BaseNet()


class ProxBase(Base):
    """`base` as a gradient step whose ∇g is a contraction, which makes it a proximal map."""

    name = "prox-base"
    revision = 1
    construction = "gradient-step"


class BBase(Base):
    """`base` as a Bregman gradient step, x − x²·∇g, for inverse-gamma noise."""

    name = "b-base"
    revision = 1
    noise = "inverse-gamma"
    construction = "bregman"

    def network(self, channels: int) -> nn.Module:
        return LogBaseNet()
