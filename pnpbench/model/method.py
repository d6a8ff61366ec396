"""What samplers and baselines share, and baselines."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

from torch import Tensor

from pnpbench.io.assets import Asset
from pnpbench.model.component import Component
from pnpbench.model.denoiser import Denoiser, NoiseModel
from pnpbench.model.operator import Operator
from pnpbench.model.prior import Prior
from pnpbench.model.problem import Problem

GENERAL_DENOISER = "lite"


class Method(Component):
    kind: ClassVar[str] = "method"
    default_denoiser: ClassVar[str | None] = None
    """None for a method that takes no denoiser."""
    noise_models: ClassVar[tuple[NoiseModel, ...]] = ("gaussian",)
    needs: ClassVar[tuple[str, ...]] = ()
    """What the operator must offer."""
    search: ClassVar[Mapping[str, float | Sequence[Any]]] = {}
    """For `pnpbench tune`: each parameter's choices, or the factor by which to vary it first."""
    alternatives: ClassVar[tuple[str, ...]] = ()
    """Parameters of which at most one may be given."""

    def unsuitable(self, operator: Operator, denoiser: Denoiser | None) -> str | None:
        """Why this pairing is impossible, or None."""
        if lacking := set(self.needs) - operator.offers():
            return f"{self.name} needs a {min(lacking)} operator, and this {operator.name} is not"
        if denoiser and denoiser.noise not in self.noise_models:
            return (
                f"{self.name} needs a denoiser for {self.noise_models[0]} noise, "
                f"and {denoiser.name} is for {denoiser.noise} noise"
            )
        return None

    def files(self, channels: int) -> Sequence[Path | Asset]:
        """The weights that the method reads itself. Cells are computed again when they change."""
        return ()


class Baseline(Method):
    """A method that returns one image."""

    kind: ClassVar[str] = "baseline"

    @abstractmethod
    def solve(self, problem: Problem, prior: Prior) -> Tensor:
        """The estimate, 1×C×H×W."""
