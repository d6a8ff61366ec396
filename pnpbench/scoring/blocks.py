"""Block means, which show what single pixels hide: whether errors and spread have structure."""

from collections.abc import Iterator

from torch import Tensor

SIDES = (1, 4, 16)
Point = dict[str, float | None]


def halved(x: Tensor) -> Tensor:
    """The means of 2×2 blocks. On a CPU this is several times faster than `avg_pool2d`."""
    height, width = (side // 2 * 2 for side in x.shape[-2:])
    rows = x[..., 0:height:2, :] + x[..., 1:height:2, :]
    return (rows[..., 0:width:2] + rows[..., 1:width:2]).mul_(0.25)


def pyramid(x: Tensor, sides: tuple[int, ...] = SIDES) -> Iterator[tuple[int, Tensor]]:
    """The block means at each of these powers of two that fits. Ragged edges are left out."""
    side = 1
    while True:
        if side in sides:
            yield side, x
        if side == sides[-1] or min(x.shape[-2:]) < 2:
            return
        side, x = 2 * side, halved(x)
