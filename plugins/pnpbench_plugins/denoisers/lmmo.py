"""The published firmly non-expansive DnCNN."""

from typing import Literal

from torch import nn

from pnpbench import Asset, toolkit
from pnpbench_plugins.denoisers.neural import NeuralDenoiser
from pnpbench_plugins.networks.dncnn import DnCNN
from pnpbench_plugins.pretrained import WeightsFile
from pnpbench_plugins.sources import first_at_hand, source

AUTHORS_FILE = "weights/lmmo_color_0.01.npz"
DEEPINV_FILE = "weights/dncnn_sigma2_lipschitz_color.pth"


class LMMO(NeuralDenoiser):
    """x + DnCNN(x), for one low noise level; σ only scales its score (Pesquet et al. 2021)."""

    name = "lmmo"
    revision = 1

    activation: Literal["leaky-relu", "relu"] | None = None
    """If left out: relu for deepinv's file, which is known by its hash, else leaky-relu."""

    @classmethod
    def default_weights(cls) -> dict[int, WeightsFile]:
        return {3: first_at_hand(AUTHORS_FILE, DEEPINV_FILE)}

    def network(self, channels: int) -> nn.Module:
        file = self.weights_file(channels)
        digest = file.sha256 if isinstance(file, Asset) else toolkit.file_digest(file)
        usual = "relu" if source(DEEPINV_FILE).sha256.startswith(digest) else "leaky-relu"
        return DnCNN(channels, 0.0 if (self.activation or usual) == "relu" else 0.01)
