"""Total variation."""

import math

import torch
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor

from pnpbench import Denoise, Denoiser


def _gradient(x: Tensor) -> Tensor:
    down = x.diff(dim=-2, append=x[..., -1:, :])
    return torch.stack([down, x.diff(dim=-1, append=x[..., -1:])])


def _divergence(field: Tensor) -> Tensor:
    """The negative adjoint of `_gradient`, for fields that are 0 on their last row or column."""
    return field[0] - field[0].roll(1, -2) + field[1] - field[1].roll(1, -1)


class TV(Denoiser):
    """argmin ½‖u − x‖² + strength·σ·√C·TV(u), with edges shared by the C channels.

    Solved by the fast dual projection of Beck and Teboulle (2009).
    """

    name = "tv"
    revision = 1

    strength: PositiveFloat = 0.75
    iterations: PositiveInt = 30

    def build(self, channels: int, device: torch.device) -> Denoise:
        def denoise(x: Tensor, sigma: float) -> Tensor:
            weight = self.strength * sigma * math.sqrt(channels)
            dual = ahead = x.new_zeros(2, *x.shape)
            for k in range(self.iterations):
                moved = ahead + _gradient(x + _divergence(ahead)) / 8
                moved /= (moved.square().sum((0, 2), keepdim=True).sqrt() / weight).clamp_min(1)
                dual, ahead = moved, moved + k / (k + 3) * (moved - dual)
            return x + _divergence(dual)

        return denoise
