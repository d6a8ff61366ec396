"""Spectral norms of Jacobians, image by image: the penalties, and the measured constants."""

from collections.abc import Callable

import torch
from torch import Tensor

Map = Callable[[Tensor], Tensor]


def dot(a: Tensor, b: Tensor) -> Tensor:
    return (a * b).sum((-3, -2, -1), keepdim=True)


def unit(v: Tensor) -> Tensor:
    return v * dot(v, v).clamp_min(1e-24).rsqrt()


def extremes(apply: Map, start: Tensor, steps: int) -> tuple[Tensor, Tensor]:
    """For a symmetric map, each image's lowest and highest Ritz value, as 2×B, and their vectors.

    Lanczos needs far fewer products than power iteration, whose convergence is slow here:
    most of a denoiser's spectrum lies just under the bound.
    """
    basis, products = (start.new_empty(len(start), steps, start[0].numel()) for _ in range(2))
    fresh = start
    for step in range(steps):
        vector = unit(fresh.reshape(start.shape))
        basis[:, step], products[:, step] = vector.flatten(1), apply(vector).detach().flatten(1)
        fresh, known = products[:, step, None], basis[:, : step + 1]
        with torch.autocast(start.device.type, enabled=False):
            for _ in range(2):  # once leaves too much rounding
                fresh = fresh.baddbmm(fresh @ known.mT, known, alpha=-1)
    with torch.autocast(start.device.type, enabled=False):
        projected = basis @ products.mT
        values, mixtures = torch.linalg.eigh((projected + projected.mT) / 2)
        ends = (mixtures[..., [0, -1]].mT @ basis).transpose(0, 1)
    return values[:, [0, -1]].T, unit(ends.reshape(2, *start.shape))


def transpose(output: Tensor, x: Tensor, differentiable: bool = False) -> Map:
    """v ↦ (∂output/∂x)ᵀv."""

    def apply(v: Tensor) -> Tensor:
        return torch.autograd.grad(output, x, v, retain_graph=True, create_graph=differentiable)[0]

    return apply


def jacobian_norm(output: Tensor, x: Tensor, start: Tensor, steps: int) -> Tensor:
    """‖∂output/∂x‖ for each image, differentiable in whatever `output` is."""
    pull = transpose(output, x, differentiable=True)
    probe = torch.zeros_like(output, requires_grad=True)
    jacobian = transpose(pull(probe), probe)  # the transpose of a transpose
    plain = transpose(output, x)
    _, (_, left) = extremes(lambda u: jacobian(plain(u)), start, steps)
    pulled = pull(left)
    return dot(pulled, pulled).sqrt().flatten()
