"""Metrics."""

from abc import abstractmethod
from typing import ClassVar

from torch import Tensor

from pnpbench.model.component import Component


class Metric(Component):
    """A score whose name is its column in the results."""

    kind: ClassVar[str] = "metric"

    @abstractmethod
    def score(self, estimate: Tensor, truth: Tensor) -> Tensor:
        """One number for each of B images in [0, 1]; NaN where it does not apply."""
