"""What the loop is told to watch, and what it hands back."""

from collections.abc import Callable
from dataclasses import dataclass

from torch import Tensor

from pnpbench.scoring.estimates import Point
from pnpbench.scoring.recorder import Recorder


@dataclass(frozen=True)
class Watch:
    """Switches on curves and diagnostics. The truth reaches them, and never the sampler."""

    truth: Tensor
    score: Callable[[Tensor], Point]
    """The metrics of an estimate."""
    compare: Callable[[Tensor, Tensor], Point] | None = None
    """The errors of a mean and standard deviation, where the posterior is known."""


@dataclass(frozen=True)
class History:
    """A finished chain that was watched."""

    watch: Watch
    recorder: Recorder
    curve: list[Point]
    nfe: int
    burn_in_nfe: int
    chains: int
    start: Tensor
    """The C×H×W image that every chain is given."""
