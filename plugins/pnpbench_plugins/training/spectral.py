"""Spectral norms of Jacobians, image by image: the penalties, and the measured constants."""

from collections.abc import Callable

import torch
from torch import Tensor

Map = Callable[[Tensor], Tensor]


def dot(a: Tensor, b: Tensor) -> Tensor:
    return (a * b).sum((-3, -2, -1), keepdim=True)


def unit(v: Tensor) -> Tensor:
    return v * dot(v, v).clamp_min(1e-24).rsqrt()


def extreme_eigenvectors(apply: Map, start: Tensor, steps: int) -> tuple[Tensor, Tensor]:
    """For a symmetric map, each image's Ritz vectors of lowest and of highest eigenvalue.

    Lanczos needs far fewer products than power iteration, whose convergence is slow here:
    most of a denoiser's spectrum lies just under the bound.
    """
    basis, products = [unit(start)], []
    for step in range(steps):
        products.append(apply(basis[-1]).detach())
        if step < steps - 1:
            fresh = products[-1]
            for vector in (*basis[:-3:-1], *basis):
                fresh = fresh - dot(fresh, vector) * vector
            basis.append(unit(fresh))
    with torch.autocast(start.device.type, enabled=False):
        vectors, images = (torch.stack(part, 1).flatten(2) for part in (basis, products))
        projected = vectors @ images.mT
        mixtures = torch.linalg.eigh((projected + projected.mT) / 2).eigenvectors
        lowest, highest = (mixtures[..., [0, -1]].mT @ vectors).unbind(1)
    return unit(lowest.view(start.shape)), unit(highest.view(start.shape))


def _transpose(output: Tensor, x: Tensor, differentiable: bool = False) -> Map:
    def apply(v: Tensor) -> Tensor:
        return torch.autograd.grad(output, x, v, retain_graph=True, create_graph=differentiable)[0]

    return apply


def hessian_extremes(gradient: Tensor, x: Tensor, start: Tensor, steps: int) -> Tensor:
    """The lowest and highest eigenvalue of the symmetric ∂gradient/∂x, as 2×B."""
    vectors = extreme_eigenvectors(_transpose(gradient, x), start, steps)
    hessian = _transpose(gradient, x, differentiable=True)
    return torch.stack([dot(hessian(v), v).flatten() for v in vectors])


def jacobian_norm(output: Tensor, x: Tensor, start: Tensor, steps: int) -> Tensor:
    """‖∂output/∂x‖ for each image, differentiable in whatever `output` is."""
    transpose = _transpose(output, x, differentiable=True)
    probe = torch.zeros_like(output, requires_grad=True)
    jacobian = _transpose(transpose(probe), probe)  # the transpose of a transpose
    plain = _transpose(output, x)
    _, left = extreme_eigenvectors(lambda u: jacobian(plain(u)), start, steps)
    pulled = transpose(left)
    return dot(pulled, pulled).sqrt().flatten()
