"""The published FFDNet."""

from torch import nn

from pnpbench_plugins.denoisers.neural import NeuralDenoiser
from pnpbench_plugins.networks import ffdnet
from pnpbench_plugins.pretrained import WeightsFile
from pnpbench_plugins.sources import source


class FFDNet(NeuralDenoiser):
    """A plain CNN for σ up to 75 (Zhang et al. 2018)."""

    name = "ffdnet"
    revision = 1

    @classmethod
    def default_weights(cls) -> dict[int, WeightsFile]:
        return {3: source("weights/ffdnet_color.pth"), 1: source("weights/ffdnet_gray.pth")}

    def network(self, channels: int) -> nn.Module:
        return ffdnet.FFDNet(channels)
