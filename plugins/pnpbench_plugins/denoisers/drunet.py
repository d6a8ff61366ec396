"""The published gradient-step DRUNets of Hurault et al."""

from typing import ClassVar, Literal

from torch import Tensor, nn

from pnpbench_plugins.denoisers.neural import NeuralDenoiser
from pnpbench_plugins.networks.constructions import Construction
from pnpbench_plugins.networks.drunet import DRUNet, published_names
from pnpbench_plugins.pretrained import WeightsFile
from pnpbench_plugins.sources import source

ACTIVATIONS = {"elu": nn.ELU, "softplus": nn.Softplus}


class PublishedDRUNet(NeuralDenoiser):
    construction: ClassVar[Construction] = "gradient-step"

    activation: Literal["elu", "softplus"] = "softplus"
    """Weights files do not record it."""

    def network(self, channels: int) -> nn.Module:
        return DRUNet(channels, ACTIVATIONS[self.activation])

    def rename(self, state: dict[str, Tensor]) -> dict[str, Tensor]:
        return published_names(state)


class GSDRUNet(PublishedDRUNet):
    """x − ∇g, unconstrained (Hurault et al. 2022)."""

    name = "gs-drunet"
    revision = 1

    activation: Literal["elu", "softplus"] = "elu"
    """Weights files do not record it. The paper's CT network uses softplus."""

    @classmethod
    def default_weights(cls) -> dict[int, WeightsFile]:
        return {
            3: source("weights/GSDRUNet_torch.ckpt"),
            1: source("weights/GSDRUNet_grayscale_torch.ckpt"),
        }


class ProxDRUNet(PublishedDRUNet):
    """x − ∇g, with ∇g trained to be a contraction (Hurault et al. 2022)."""

    name = "prox-drunet"
    revision = 1

    @classmethod
    def default_weights(cls) -> dict[int, WeightsFile]:
        return {3: source("weights/Prox-DRUNet_torch.pth")}


class BDRUNet(PublishedDRUNet):
    """x − x²·∇g, for inverse-gamma noise (Hurault et al. 2023)."""

    name = "b-drunet"
    revision = 1
    noise = "inverse-gamma"
    construction = "bregman"
    origin = "inv_gamma.ckpt, linked from github.com/samuro95/BregmanPnP"
