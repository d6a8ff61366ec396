"""`latent-langevin` with one ingredient taken out or added. A plugin for ablation.toml."""

import math
from dataclasses import replace

import pnpbench
from pnpbench_plugins.samplers.latent import LatentKernel, LatentLangevin
from pnpbench_plugins.samplers.limiter import Limiter


class EulerKernel(LatentKernel):
    def step(self, state, target, rng):
        return super().step(state._replace(noise=state.next_noise), target, rng)


class Euler(LatentLangevin):
    """Euler's noise, √2·σ·Z, in place of the mean of two draws."""

    name = "euler-noise"

    def build_kernel(self, target):
        return EulerKernel(**vars(super().build_kernel(target)))


class Unlimited(LatentLangevin):
    """No Fourier filter S."""

    name = "no-limiter"

    def build_kernel(self, target):
        return replace(super().build_kernel(target), limiter=Limiter(target.problem.operator, 1e30))


class BareKernel(LatentKernel):
    def draw(self, state, target, rng):
        return pnpbench.Draw(state.d)


class Bare(LatentLangevin):
    """Samples are d alone."""

    name = "no-added-variance"

    def build_kernel(self, target):
        return BareKernel(**vars(super().build_kernel(target)))


class AnnealedKernel(LatentKernel):
    def step(self, state, target, rng):
        remaining = max(0.0, 1 - target.progress / self.settings.burn_in)
        target.level = self.settings.sigma / 255 * math.pow(1.7, remaining)
        # The limiter's ceiling depends on σ.
        return LatentLangevin.build_kernel(self.settings, target).step(state, target, rng)


class Annealed(LatentLangevin):
    """σ falls by a factor of 1.7 during burn-in."""

    name = "annealed"

    def build_kernel(self, target):
        return AnnealedKernel(**vars(super().build_kernel(target)))


@pnpbench.hookimpl
def pnpbench_samplers():
    return [Euler, Unlimited, Bare, Annealed]
