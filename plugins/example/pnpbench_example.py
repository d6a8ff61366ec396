"""One operator, denoiser, sampler and baseline. Install this folder, or use --plugin."""

import torch
from pydantic import PositiveFloat, PositiveInt
from torch import Generator, Tensor
from torch.nn import functional

import pnpbench
from pnpbench import Denoise, LinearMap, Posterior, Prior, Problem


class VignetteMap(LinearMap):
    def __init__(self, shape: tuple[int, int, int], device: torch.device, falloff: float) -> None:
        super().__init__(shape, device)
        rows, columns = (torch.linspace(-1, 1, side, device=device) for side in shape[1:])
        self.gain = torch.exp(-falloff * (rows[:, None] ** 2 + columns**2))

    def forward(self, x: Tensor) -> Tensor:
        return self.gain * x

    def adjoint(self, y: Tensor) -> Tensor:
        return self.gain * y


class Vignette(pnpbench.Operator):
    """A lens that darkens the corners."""

    name = "vignette"
    falloff: PositiveFloat = 0.5

    def build(self, shape: tuple[int, int, int], device: torch.device) -> LinearMap:
        return VignetteMap(shape, device, self.falloff)


class LocalWiener(pnpbench.Denoiser):
    """Shrinks each pixel towards its neighbourhood's mean, less so near edges."""

    name = "local-wiener"
    radius: PositiveInt = 2

    def build(self, channels: int, device: torch.device) -> Denoise:
        def average(x: Tensor) -> Tensor:
            side = 2 * self.radius + 1
            return functional.avg_pool2d(x, side, 1, self.radius, count_include_pad=False)

        def denoise(x: Tensor, sigma: float) -> Tensor:
            mean = average(x)
            signal = (average(x * x) - mean * mean - sigma**2).clamp(0, sigma**2)
            return mean + (x - mean) * signal / (signal + sigma**2)

        return denoise


class TamedULA(pnpbench.LangevinSampler):
    """x ← R(x + δg/(1 + δ|g|) + √(2δ)Z): no pixel drifts by more than 1 in a step."""

    name = "tamed-ula"

    def step(self, x: Tensor, target: Posterior, rng: Generator) -> Tensor:
        drift = self.delta * target.score(x)
        return target.reflect(x + drift / (1 + drift.abs()) + self.noise(x, rng))


class DenoiseOnce(pnpbench.Baseline):
    """One denoiser call on the first guess."""

    name = "denoise-once"
    default_denoiser = "lite"
    search = {"sigma": 1.5}
    sigma: PositiveFloat = 15.0

    def solve(self, problem: Problem, prior: Prior) -> Tensor:
        return prior.denoise(problem.start(), self.sigma / 255)


@pnpbench.hookimpl
def pnpbench_operators() -> list[type[pnpbench.Operator]]:
    return [Vignette]


@pnpbench.hookimpl
def pnpbench_denoisers() -> list[type[pnpbench.Denoiser]]:
    return [LocalWiener]


@pnpbench.hookimpl
def pnpbench_samplers() -> list[type[pnpbench.Sampler]]:
    return [TamedULA]


@pnpbench.hookimpl
def pnpbench_baselines() -> list[type[pnpbench.Baseline]]:
    return [DenoiseOnce]
