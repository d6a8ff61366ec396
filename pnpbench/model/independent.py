"""Samplers whose samples are independent runs from noise, as most diffusion samplers' are."""

import math
from abc import abstractmethod
from typing import Any, ClassVar, Self

from pydantic import Field
from torch import Generator, Tensor

from pnpbench.model.method import LARGE_DENOISER
from pnpbench.model.posterior import Posterior
from pnpbench.model.sampler import Sampler

SCORED_SAMPLES = 19  # the fewest whose range is a 90% interval


class IndependentSampler(Sampler):
    """The budget is split evenly among `samples` runs, made `chains` at a time.

    No run sees another, so nothing is discarded and there is no mixing to measure. `burn_in`,
    `sigma` and `rho` belong to chains: a task may give them to all samplers, and they do nothing.
    """

    default_denoiser: ClassVar[str | None] = LARGE_DENOISER

    samples: int = Field(SCORED_SAMPLES, ge=2)
    """The least number of runs. More runs are shorter; fewer than 19 get no CRPS."""

    @property
    def calls(self) -> int:
        """The denoiser calls that one run may make."""
        return max(1, self.nfe // (self.chains * max(2, math.ceil(self.samples / self.chains))))

    @abstractmethod
    def sample(self, noise: Tensor, target: Posterior, rng: Generator) -> Tensor:
        """An image for each of the B×C×H×W standard normal `noise`, in at most `calls` calls."""

    def step_cost(self) -> int:
        return self.calls

    def with_budget_for(self, samples: int) -> Self:
        """The runs keep the length that they have at the default number of them."""
        calls = self.model_copy(update={"samples": SCORED_SAMPLES}).calls
        nfe = max(self.nfe, calls * self.chains * math.ceil(samples / self.chains))
        return self.model_copy(update={"nfe": nfe, "samples": max(samples, self.samples)})

    def prepare(self, target: Posterior) -> Self:
        return super().prepare(target).model_copy(update={"burn_in": 0.0})

    def step(self, state: Any, target: Posterior, rng: Generator, /) -> Tensor:
        before = target.prior.spent
        images = self.sample(self.normal(state, rng), target, rng)
        if (spent := (target.prior.spent - before) / len(state)) > self.calls + 1e-6:
            raise TypeError(
                f"a run of {self.name} made {spent:g} denoiser calls, and its share of the budget "
                f"is `self.calls` = {self.calls}"
            )
        return images
