"""What a chain yields, and what takes it in."""

from typing import ClassVar, NamedTuple, Protocol

from torch import Tensor

from pnpbench.model.box import lifted
from pnpbench.model.sampler import Draw


class Step(NamedTuple):
    draw: Draw
    carried: Tensor
    """What the chain carries to its next step, as images."""
    nfe: int
    span: tuple[int, int] | None
    """The NFE at which kept draws begin and end. None during burn-in."""

    @property
    def averaged(self) -> Tensor:
        """The part of the draw that goes into the estimate."""
        return self.draw.sample if self.draw.mean is None else self.draw.mean

    def lifted(self, black: float) -> "Step":
        sample = lifted(self.draw.sample, black)
        mean = None if self.draw.mean is None else lifted(self.draw.mean, black)
        carried = sample if self.carried is self.draw.sample else lifted(self.carried, black)
        return self._replace(draw=Draw(sample, mean), carried=carried)


class Observer(Protocol):
    SAVED: ClassVar[tuple[str, ...]]
    """The attributes that a checkpoint keeps."""

    def add(self, step: Step) -> None: ...
