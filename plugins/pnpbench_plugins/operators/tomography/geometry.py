"""A parallel-beam scan, and the symmetries that shrink its matrix."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

BYTES_PER_ENTRY = 16  # a float32 and an int32, in the matrix and in its transpose


@dataclass(frozen=True)
class Geometry:
    """Unit pixels and unit detectors, both centred. Angles are in radians, as ASTRA has them."""

    height: int
    width: int
    detectors: int
    angles: tuple[float, ...]

    def matrix_bytes(self) -> float:
        """Each ray takes two entries for every row or column that it crosses."""
        steepness = np.maximum(np.abs(np.cos(self.angles)), np.abs(np.sin(self.angles))).sum()
        return float(BYTES_PER_ENTRY * 2 * steepness * self.height * self.width)


@dataclass(frozen=True)
class Folding:
    """Every ray as a base ray through a flipped or transposed image."""

    base: Geometry
    kept_detectors: int
    """The base rays are this many detectors, from the first, at each base angle."""
    pixels: np.ndarray
    """pixels × views: the image's pixel that each view has at each place."""
    rays: np.ndarray
    """For each ray of the scan, its place in the flat base rays × views product."""

    def matrix_bytes(self) -> float:
        return self.base.matrix_bytes() * self.kept_detectors / self.base.detectors


def unfolded(geometry: Geometry) -> Folding:
    pixels = np.arange(geometry.height * geometry.width)[:, None]
    rays = np.arange(len(geometry.angles) * geometry.detectors)
    return Folding(geometry, geometry.detectors, pixels, rays)


def folded_twice(geometry: Geometry) -> Folding:
    """For a square image, a transposition takes any ray to within 45° of the vertical.

    ASTRA steps along a ray in float32, from the first row or column. This is the one symmetry
    that keeps that order, and with it ASTRA's rounding.
    """
    if geometry.height != geometry.width:
        return unfolded(geometry)
    cos, sin = np.cos(geometry.angles), np.sin(geometry.angles)
    transposed = np.abs(sin) > np.abs(cos) + 1e-9
    cos, sin = np.where(transposed, [-sin, -cos], [cos, sin])
    direction = np.arctan2(sin, cos)
    half_turns = np.floor(direction / np.pi + 1e-9)  # each one reverses the detector
    angles, base_angle = np.unique((direction - np.pi * half_turns).round(10), return_inverse=True)
    detector = np.arange(geometry.detectors)
    base_ray = base_angle[:, None] * len(detector) + np.where(
        half_turns[:, None] % 2 == 1, detector[::-1], detector
    )
    grid = np.arange(geometry.height * geometry.width).reshape(geometry.height, geometry.width)
    return Folding(
        replace(geometry, angles=tuple(angles.tolist())),
        geometry.detectors,
        np.stack([grid.ravel(), grid.T.ravel()], 1),
        (2 * base_ray + transposed[:, None]).ravel(),
    )


def folded_fully(geometry: Geometry) -> Folding:
    """Flips take any ray to an angle in [0°, 90°] and the first half of the detector.
    For a square image, a transposition takes it on to [0°, 45°]."""
    square, count = geometry.height == geometry.width, geometry.detectors
    kept = (count + 1) // 2
    cos, sin = np.cos(geometry.angles)[:, None], np.sin(geometry.angles)[:, None]
    transposed = square & (np.abs(sin) > np.abs(cos) + 1e-9)
    small, large = np.where(transposed, np.abs([cos, sin]), np.abs([sin, cos]))
    angles, base_angle = np.unique(np.arctan2(small, large).round(10).ravel(), return_inverse=True)

    # A ray is the line x·cos + y·sin = t. Flipping both axes turns t into −t.
    detector = np.arange(count)
    far = detector >= kept
    view = 4 * transposed + 2 * ((sin < 0) ^ far) + ((cos < 0) ^ far)
    base_ray = base_angle[:, None] * kept + np.where(far, count - 1 - detector, detector)

    grid = np.arange(geometry.height * geometry.width).reshape(geometry.height, geometry.width)
    views = []
    for transpose, down, across in product((False, True)[: 1 + square], (1, -1), (1, -1)):
        flipped = grid[::down, ::across]
        # y points up while rows count down, so swapping x and y mirrors in the anti-diagonal.
        views.append((flipped[::-1, ::-1].T if transpose else flipped).ravel())
    base = replace(geometry, angles=tuple(angles.tolist()))
    return Folding(base, kept, np.stack(views, 1), (base_ray * len(views) + view).ravel())


FOLDINGS = {1: unfolded, 2: folded_twice, 8: folded_fully}
