"""The unadjusted Langevin algorithm, kept in the box in two ways."""

from torch import Generator, Tensor

from pnpbench import LangevinSampler, Posterior, Range
from pnpbench_plugins.samplers import paper


class ReflectedULA(LangevinSampler):
    """x ← R(x + δ∇log π(x) + √(2δ)Z), Algorithm 1 of Klatzer et al."""

    name = "rpnp-ula"
    search = paper.search_with(step=Range(0.02, 4))
    first_trials = paper.authors(sigma=20.0, step=0.02)

    def step(self, x: Tensor, target: Posterior, rng: Generator) -> Tensor:
        return target.reflect(x + self.delta * target.score(x) + self.noise(x, rng))


class ProjectedULA(LangevinSampler):
    """x ← Π(x + δ∇log π(x) + √(2δ)Z), Algorithm 2 of Klatzer et al."""

    name = "ppnp-ula"
    search = paper.search_with(step=Range(0.02, 4))
    first_trials = paper.authors(sigma=20.0, step=0.02)

    def step(self, x: Tensor, target: Posterior, rng: Generator) -> Tensor:
        return target.project(x + self.delta * target.score(x) + self.noise(x, rng))
