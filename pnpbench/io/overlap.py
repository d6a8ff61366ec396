"""Finding images that show the same picture, even rescaled, cropped, mirrored or made grey.

The middle of each image is shrunk to a thumbnail and sought at every place and scale of the
others. Unrelated pictures often agree on a thumbnail, so the best places are then aligned and
judged by their fine detail.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

MIDDLE = 0.7  # of the shorter side
THUMBNAIL = 12
DETAILED = 48
SCALE_STEP = 2 ** (1 / 6)
LARGEST_SEARCH = 512  # pixels along the shorter side
CANDIDATES = 3
LIKELY, SAME = 0.75, 0.6  # correlations of thumbnails, and of detail
FAINTEST = 1 / 255  # contrast below this may be rounding


class _Place(NamedTuple):
    """A square of one of the searched images, in its pixels."""

    score: float
    image: int
    symmetry: int
    row: float
    column: float
    side: float


@torch.no_grad()
def overlaps(first: Sequence[np.ndarray], second: Sequence[np.ndarray]) -> list[tuple[int, int]]:
    """The indices of pairs of C×H×W images of which one holds the other's middle."""
    if not first or not second:
        return []
    with torch.device("cpu"):
        ours, theirs = ([torch.tensor(x.mean(0)).float() for x in xs] for xs in (first, second))
        found = {*_contained(ours, theirs), *(pair[::-1] for pair in _contained(theirs, ours))}
        # A picture with no detail is known only by its values.
        pairs = product(enumerate(ours), enumerate(theirs))
        return sorted(found | {(i, j) for (i, a), (j, b) in pairs if a.equal(b)})


def _contained(parts: list[Tensor], wholes: list[Tensor]) -> Iterator[tuple[int, int]]:
    middles = {i: _middle(part) for i, part in enumerate(parts) if min(part.shape) >= 2 * THUMBNAIL}
    if not middles:
        return
    thumbnails = torch.stack(
        [_turned(_resized(m, THUMBNAIL / len(m)), s) for m in middles.values() for s in range(8)]
    )
    templates = _without_slope(thumbnails.flatten(1)).unflatten(0, (-1, 8))
    sides = torch.tensor([len(middle) for middle in middles.values()])
    places = [_best_places(templates, sides, whole, j) for j, whole in enumerate(wholes)]
    for (index, middle), candidates in zip(middles.items(), zip(*places, strict=True), strict=True):
        for place in sorted(candidates, reverse=True)[:CANDIDATES]:
            if place.score > LIKELY and _agreement(middle, wholes[place.image], place) > SAME:
                yield index, place.image


def _best_places(templates: Tensor, sides: Tensor, whole: Tensor, image: int) -> list[_Place]:
    """For each template's eight symmetries together, the window of `whole` most like it."""
    best = [_Place(0, image, 0, 0, 0, 0)] * len(templates)
    shorter = side = float(min(whole.shape))
    # Small windows are many, so they are searched only for a middle of about their size.
    smallest = (sides / 2).clamp(max=shorter / 4)
    while side >= max(THUMBNAIL, shorter * THUMBNAIL / LARGEST_SEARCH, float(smallest.min())):
        level = _resized(whole, THUMBNAIL / side)
        windows = level.unfold(0, THUMBNAIL, 1).unfold(1, THUMBNAIL, 1)
        shapes = _without_slope(windows.reshape(-1, THUMBNAIL**2))
        for group in (smallest <= side).nonzero().flatten().split(32):
            likeness = (templates[group] @ shapes.T).flatten(1)
            for k, row, score in zip(
                group.tolist(), likeness, likeness.amax(1).tolist(), strict=True
            ):
                if score > max(best[k].score, LIKELY):
                    where = np.unravel_index(row.numpy().argmax(), (8, *windows.shape[:2]))
                    centre = (np.array(where[1:]) + THUMBNAIL / 2) * whole.shape / level.shape
                    best[k] = _Place(score, image, int(where[0]), centre[0], centre[1], side)
        side /= SCALE_STEP
    return best


def _agreement(middle: Tensor, whole: Tensor, place: _Place) -> float:
    """The correlation of fine detail, once the place's position and size are refined."""
    count = int(min(DETAILED, len(middle), place.side))
    wanted = _turned(_resized(middle, count / len(middle)), place.symmetry)
    level = _resized(whole, min(1, 1.5 * count / place.side))
    offsets = (torch.arange(count) + 0.5) / count - 0.5
    lattice = torch.stack(torch.meshgrid(offsets, offsets, indexing="xy"), -1)
    moves = torch.tensor(list(product((-1.0, 0.0, 1.0), repeat=3)))
    square = torch.tensor([place.column, place.row, place.side], dtype=torch.float32)
    for halvings in (0, 1, 1, 2, 3, 4):
        squares = square + moves * place.side / THUMBNAIL / 2 ** (halvings + 1)
        points = squares[:, None, None, :2] + squares[:, None, None, 2:] * lattice
        grid = 2 * points.flatten(0, 1)[None] / torch.tensor(whole.shape[::-1]) - 1
        views = functional.grid_sample(level[None, None], grid, "bilinear", "border", False)
        views = views.view(len(moves), count, count)
        best = int(_correlation(views, wanted[None]).argmax())
        square = squares[best]
    return float(_correlation(_detail(views[best]), _detail(wanted)))


def _detail(x: Tensor) -> Tensor:
    """What differs from its neighbours, at even contrast, so that one strong edge cannot decide."""
    fine = x[None, 1:-1, 1:-1] - functional.avg_pool2d(x[None], 3, 1)
    contrast = functional.avg_pool2d(fine.square(), 5, 1, 2, count_include_pad=False).sqrt()
    return fine / (contrast + FAINTEST)


def _correlation(a: Tensor, b: Tensor) -> Tensor:
    a, b = (x.flatten(1) - x.flatten(1).mean(1, keepdim=True) for x in (a, b))
    return functional.cosine_similarity(a, b)


def _without_slope(rows: Tensor) -> Tensor:
    """Flattened thumbnails less their best plane, at unit length unless they are flat."""
    ramp, flat = torch.linspace(-1, 1, THUMBNAIL), torch.ones(THUMBNAIL)
    planes = [a.outer(b).flatten() for a, b in ((flat, flat), (ramp, flat), (flat, ramp))]
    basis = functional.normalize(torch.stack(planes))
    rest = rows.addmm(rows @ basis.T, basis, alpha=-1)
    return rest.div_(rest.norm(dim=1, keepdim=True).clamp_min(FAINTEST))


def _middle(x: Tensor) -> Tensor:
    side = round(MIDDLE * min(x.shape))
    top, left = ((length - side) // 2 for length in x.shape)
    return x[top : top + side, left : left + side]


def _resized(x: Tensor, factor: float) -> Tensor:
    size = [round(length * factor) for length in x.shape]
    return functional.interpolate(x[None, None], size, mode="bilinear", antialias=True)[0, 0]


def _turned(x: Tensor, symmetry: int) -> Tensor:
    return (x.T if symmetry >= 4 else x).rot90(symmetry % 4)
