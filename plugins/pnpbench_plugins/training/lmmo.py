"""Recipes for the firmly non-expansive denoiser of Pesquet et al."""

from typing import ClassVar

from pydantic import PositiveFloat, PositiveInt
from torch import Tensor, nn

from pnpbench_plugins.networks.dncnn import DnCNN
from pnpbench_plugins.training.penalised import PenalisedRecipe
from pnpbench_plugins.training.spectral import jacobian_norm


class LMMOLite(PenalisedRecipe):
    """`lmmo-lite`, from `lite`, with a penalty on ‖∇(2D − I)‖ above `bound`."""

    name = "lmmo-lite"
    parent: ClassVar[str | None] = "lite"

    penalty: PositiveFloat = 0.2

    def norms(self, network: nn.Module, x: Tensor, sigma: Tensor, start: Tensor) -> Tensor:
        return jacobian_norm(2 * network(x, sigma) - x, x, start, self.lanczos_steps)


class LMMO(LMMOLite):
    """The network of `lmmo`, from scratch, for one noise level. It needs a GPU."""

    name = "lmmo"
    parent = None

    steps: PositiveInt = 100_000
    sigma_min: PositiveFloat = 2.55
    sigma_max: PositiveFloat = 2.55

    def architecture(self) -> nn.Module:
        return DnCNN(self.channels)
