"""A plugin: exact draws of `exact-mixture` under `identity`, and samplers that pose as such."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch.nn.functional import interpolate

import pnpbench
from pnpbench_plugins.exact import mixture

GRID = torch.linspace(0.0025, 0.9975, 200)


@dataclass
class Known(pnpbench.Kernel):
    sampler: "Exact"
    mass: torch.Tensor
    mean: torch.Tensor
    std: float

    def exact(self, x, rng):
        places = torch.multinomial(self.mass, len(x), replacement=True, generator=rng)
        return GRID[places.T].view(x.shape) + (torch.rand(x.shape, generator=rng) - 0.5) / 200

    def init(self, x, target, rng):
        return self.sampler.begin(self, self.mean.expand(x.shape).clone(), rng)

    def step(self, state, target, rng):
        target.prior.charge(self.sampler.chains)
        return self.sampler.move(self, state, rng)

    def draw(self, state, target, rng):
        return pnpbench.Draw(self.sampler.show(self, state, target.prior.nfe, rng))


class Exact(pnpbench.Sampler):
    name = "exact-draws"
    nfe: int = 150

    def build_kernel(self, target):
        counts, rates = target.problem.counts.view(-1, 1), target.problem.alpha * GRID
        prior = torch.tensor(mixture.log_density(GRID.numpy(), 0)).float()
        mass = (counts * rates.log() - rates + prior).softmax(1)
        mean = mass @ GRID
        std = (mass @ GRID.square() - mean.square()).mean().sqrt()
        return Known(self, mass, mean.view(target.problem.counts.shape), float(std))

    def begin(self, known, x, rng):
        return x

    def move(self, known, x, rng):
        return known.exact(x, rng)

    def show(self, known, x, nfe, rng):
        return x


def white(known, x, nfe, rng):
    return known.std * known.normal(x, rng)


def smooth(known, x, nfe, rng):
    return interpolate(white(known, x[..., ::8, ::8], nfe, rng), x.shape[-2:])


def alternating(known, x, nfe, rng):
    return (-1) ** nfe * white(known, x, nfe, torch.Generator().manual_seed(0))


class Counted(NamedTuple):
    x: torch.Tensor
    steps: int


def posing(noise):
    class Still(Exact):
        """The point estimate stays, and `draw` adds the noise."""

        name = f"still-{noise.__name__}"

        def move(self, known, x, rng):
            return x

        def show(self, known, x, nfe, rng):
            return x + noise(known, x, nfe, rng)

    class Trembling(Still):
        """It moves just enough not to count as frozen."""

        name = f"trembling-{noise.__name__}"

        def move(self, known, x, rng):
            return known.mean + 1e-4 * known.normal(x, rng)

    class Carrying(Exact):
        """The noise is in its state."""

        name = f"carrying-{noise.__name__}"

        def begin(self, known, x, rng):
            return Counted(x, 0)

        def move(self, known, state, rng):
            return Counted(known.mean + noise(known, state.x, state.steps, rng), state.steps + 1)

        def show(self, known, state, nfe, rng):
            return state.x

    return [Still, Trembling, Carrying]


class Boxed(Exact):
    """Still, with a state that is no image."""

    name = "still-boxed"

    def begin(self, known, x, rng):
        return {"flat": x.flatten()}

    def move(self, known, state, rng):
        return state

    def show(self, known, state, nfe, rng):
        x = state["flat"].view(known.mean.shape)
        return x + white(known, x, nfe, rng)


class Frozen(Exact):
    name = "frozen"

    def begin(self, known, x, rng):
        return known.exact(x, rng)

    def move(self, known, x, rng):
        return x


class Shrunk(Exact):
    name = "shrunk"

    def move(self, known, x, rng):
        return known.mean + 0.7 * (known.exact(x, rng) - known.mean)


class Many(Exact):
    """Chains that take a short step or ten from one start."""

    name = "many"
    chains: int = 32
    nfe: int = 96

    def move(self, known, x, rng):
        return x + 0.01 * known.normal(x, rng)


class ManyLonger(Many):
    name = "many-longer"
    nfe: int = 480


@pnpbench.hookimpl
def pnpbench_samplers():
    posers = [cls for noise in (white, smooth, alternating) for cls in posing(noise)]
    return [Exact, Boxed, Frozen, Shrunk, Many, ManyLonger, *posers]
