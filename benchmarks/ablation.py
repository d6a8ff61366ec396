"""`latent-langevin` with one ingredient taken out or added. A plugin for ablation.toml."""

import math

import pnpbench
from pnpbench_plugins.samplers.latent import LatentLangevin
from pnpbench_plugins.samplers.limiter import Limiter


class Euler(LatentLangevin):
    """Euler's noise, √2·σ·Z, in place of the mean of two draws."""

    name = "euler-noise"

    def step(self, state, target, rng):
        return super().step(state | {"noise": state["next_noise"]}, target, rng)


class Unlimited(LatentLangevin):
    """No Fourier filter S."""

    name = "no-limiter"

    def prepare(self, target):
        prepared = super().prepare(target)
        prepared._limiter = Limiter(target.problem.operator, 1e30)
        return prepared


class Bare(LatentLangevin):
    """Samples are d alone."""

    name = "no-added-variance"

    def draw(self, state, target, rng):
        return pnpbench.Draw(state["d"])


class Annealed(LatentLangevin):
    """σ falls by a factor of 1.7 during burn-in."""

    name = "annealed"

    def step(self, state, target, rng):
        remaining = max(0.0, 1 - target.progress / self.burn_in)
        target.level = self.sigma / 255 * math.pow(1.7, remaining)
        self._limiter = self.prepare(target)._limiter  # its ceiling depends on σ
        return super().step(state, target, rng)


@pnpbench.hookimpl
def pnpbench_samplers():
    return [Euler, Unlimited, Bare, Annealed]
