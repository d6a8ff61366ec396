"""CT slices from arrays and HDF5 files, and the window of Hounsfield units."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from pnpbench import Image, InputError, Unavailable, toolkit
from pnpbench_plugins.datasets.shaping import shrink

AIR, BONE = -1000.0, 1000.0
log = logging.getLogger("pnpbench")


def windowed(units: np.ndarray, size: int) -> np.ndarray:
    """Map [−1000, 1000] HU to [0, 1], then shrink by area means."""
    return at_most((units.astype(np.float64).clip(AIR, BONE) - AIR) / (BONE - AIR), size)


def at_most(plane: np.ndarray, size: int) -> np.ndarray:
    return shrink(plane[None], *shrunk_sides(plane.shape, size))


def shrunk_sides(sides: Sequence[int], size: int) -> tuple[int, int]:
    factor = min(1, size / max(sides))
    height, width = (max(1, round(side * factor)) for side in sides)
    return height, width


def slices_shape(stack: Any, source: Path, size: int, axes: str | None) -> tuple[int, ...]:
    """N×1×H×W, of what `stacked_slices` will give. No value is read."""
    axis, sides = _layout(stack.shape, axes, source)
    return 1 if axis is None else stack.shape[axis], 1, *shrunk_sides(sides, size)


def _layout(shape: tuple[int, ...], axes: str | None, source: Path) -> tuple[int | None, list[int]]:
    """The axis that counts slices, and a slice's sides."""
    if len(shape) < 2 or (len(shape) > 3 and shape[1:-2] != (1,)):
        raise InputError(f"{source}: shape {shape} is not H×W, N×H×W, H×W×N or N×1×H×W")
    axis = _slice_axis(shape, axes, source)
    sides = [side for place, side in enumerate(shape) if place != axis][-2:]
    toolkit.check_pixels(sides, source)
    if not min(sides):
        raise InputError(f"{source}: shape {shape} holds no pixels")
    return axis, sides


def stacked_slices(
    stack: Any, name: str, source: Path, size: int, hounsfield: bool, axes: str | None
) -> Iterator[Image]:
    """An H×W, N×H×W, H×W×N or N×1×H×W array, read a slice at a time."""
    shape = stack.shape
    axis, sides = _layout(shape, axes, source)
    if len(shape) == 3 and not axes and axis == 0 and shape[2] < min(shape[:2]):
        log.warning(
            '%s is read as %d slices. If its last axis counts them, set axes = "YXZ".',
            *(source, shape[0]),
        )
    for index in range(1 if axis is None else shape[axis]):
        with toolkit.reading(source):
            plane = np.array(stack if axis is None else stack[(*[slice(None)] * axis, index)])
        plane = plane.reshape(sides)
        toolkit.check_finite(plane, source)
        if not hounsfield and (plane.min() < -1e-5 or plane.max() > 1 + 1e-5):
            raise InputError(
                f"{source}: slice {index} runs from {plane.min():g} to {plane.max():g}; "
                'scale it to [0, 1], or set units = "hu"'
            )
        pixels = windowed(plane, size) if hounsfield else at_most(plane, size)
        yield Image(name if axis is None else f"{name}-{index:04}", pixels)


def _slice_axis(shape: tuple[int, ...], axes: str | None, source: Path) -> int | None:
    """Slices are square, as a rule."""
    if len(shape) != 3:
        return None if len(shape) == 2 else 0
    if axes:
        places = [place for place, letter in enumerate(axes.upper()) if letter not in "YX"]
        if len(axes) != 3 or len(places) != 1:
            raise InputError(f'{source} has the shape {shape}: set axes = "ZYX" or "YXZ"')
        return places[0]
    return 2 if shape[0] == shape[1] != shape[2] else 0


@contextmanager
def open_hdf5(path: Path, key: str) -> Iterator[Any]:
    """The array, not yet read."""
    try:
        import h5py
    except ImportError:
        raise Unavailable(
            f"{path} is HDF5, which needs `pip install h5py`; its wheels end at Python 3.14"
        ) from None
    with toolkit.reading(path), h5py.File(path) as file:
        if key not in file:
            raise InputError(f"{path} has no array {key!r}: set key to one of {', '.join(file)}")
        yield file[key]
