"""Whether a map is what the Poisson model takes it for: a matrix with no negative entry, whose
`adjoint` is its transpose. With any other, a method gives a wrong picture and no error."""

from typing import Protocol

import torch
from torch import Tensor

from pnpbench.errors import InputError

ROUNDING = 1e-3
MOST_MISMATCH = 0.01  # an adjoint that is this close moves no score
PROBES = 3


class _Map(Protocol):
    shape: tuple[int, int, int]
    device: torch.device

    def forward(self, x: Tensor) -> Tensor: ...

    def adjoint(self, y: Tensor) -> Tensor: ...


@torch.no_grad()
def check_map(linear: _Map, name: str = "the operator") -> None:
    """Raise InputError with the first fault."""
    rng = torch.Generator().manual_seed(0)

    def uniform(shape: tuple[int, ...]) -> Tensor:
        return torch.rand(shape, generator=rng, device="cpu").to(linear.device)

    def forward(x: Tensor) -> Tensor:
        return linear.forward(x.clone()).cpu().double()

    x, z = uniform((1, *linear.shape)), uniform((1, *linear.shape))
    image = forward(x)
    if not (image.isfinite().all() and (size := float(image.norm()))):
        raise InputError(f"{name} gives NaN, infinity or nothing but zeros for an image in [0, 1]")
    if (dark := forward(0 * x)).norm() > ROUNDING * size:
        raise InputError(
            f"{name} is not linear: a black image gives up to {float(dark.abs().max()):.3g}. "
            "Take that constant out of it, and give it as the background"
        )
    mixed = forward(0.3 * x + 0.1 * z) - 0.3 * image - 0.1 * forward(z)
    if not (error := float(mixed.norm()) / (0.4 * size)) <= ROUNDING:
        raise InputError(
            f"{name} is not linear: A(ax + bz) is {error:.1%} away from a·Ax + b·Az. Take out any "
            "power, clipping, normalisation or noise"
        )
    for share in (0.01, 0.15):
        spots = forward((x >= x.flatten()[: 2**20].quantile(1 - share)).float())
        if spots.min() < -ROUNDING * spots.abs().max():
            raise InputError(
                f"{name} gives negative values, down to {float(spots.min()):.3g}, for an image "
                "that has none, so they cannot be expected counts. Check its sign and its kernel"
            )

    def products(x: Tensor, y: Tensor) -> tuple[float, float]:
        back = linear.adjoint(y.clone())
        if back.shape != x.shape:
            raise InputError(
                f"the adjoint of {name} gives the shape {tuple(back.shape[1:])}, not {linear.shape}"
            )
        return float((forward(x) * y.cpu()).sum()), float((x.cpu().double() * back.cpu()).sum())

    left, right = products(torch.ones_like(x), torch.ones(image.shape, device=x.device))
    if not abs(right - left) <= MOST_MISMATCH * left:
        raise InputError(
            f"the adjoint of {name} is not its transpose: ⟨x, Aᵀy⟩ is {right / left:.3g} times "
            "⟨Ax, y⟩. Match its sign and scale, and do not use an inverse"
        )
    for _ in range(PROBES):
        # Differences from the mean show a wrong direction, which a sum of light would hide.
        a, b, y = (
            uniform(tuple(x.shape)),
            uniform(tuple(x.shape)),
            uniform(tuple(image.shape)) - 0.5,
        )
        gap = [first - second for first, second in zip(products(a, y), products(b, y), strict=True)]
        usual = float((forward(a) - forward(b)).norm() * y.norm().cpu()) / y.numel() ** 0.5
        if not abs(gap[0] - gap[1]) <= MOST_MISMATCH * usual:
            raise InputError(
                f"the adjoint of {name} is not its transpose: ⟨Ax, y⟩ = {gap[0]:.4g} but "
                f"⟨x, Aᵀy⟩ = {gap[1]:.4g}. Flip the kernel, and treat the edges as forward does"
            )
