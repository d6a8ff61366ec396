"""Keeping images in the box [0, 1]."""

from torch import Tensor


def project(x: Tensor) -> Tensor:
    """Π(x): the nearest point of the box."""
    return x.clamp(0, 1)


def reflect(x: Tensor) -> Tensor:
    """R(x): mirror at both walls, as often as it takes. Points inside are left exactly alone."""
    return x.add((x / 2).round_(), alpha=-2).abs_()


def lifted(x: Tensor, black: float) -> Tensor:
    """x on a scale whose darkness is at `black`."""
    return x * (1 - black) + black if black else x
