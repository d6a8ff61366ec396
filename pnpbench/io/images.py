"""Pictures as a viewer shows them, at their full depth, as C×H×W with one or three channels."""

from pathlib import Path

import numpy as np

from pnpbench.errors import InputError
from pnpbench.io.frames import read_frames

_ROUNDING = 1e-5


def read_image(path: Path) -> np.ndarray:
    """float32 in [0, 1]: integers are scaled by their depth, and floats must lie there already."""
    return unit_scale(*read_values(path), path)


def unit_scale(values: np.ndarray, white: float | None, source: object) -> np.ndarray:
    low, high = values.min(), values.max()
    if low < -_ROUNDING or high > (white or 1) * (1 + _ROUNDING):
        advice = "scale them to [0, 1], or save it with 8 or 16 unsigned bits"
        raise InputError(
            f"{source}: its {values.dtype} values run from {low:g} to {high:g}; "
            + (f"they must lie between 0 and white = {white:g}" if white else advice)
        )
    return (values / (white or 1)).clip(0, 1).astype(np.float32)


def read_values(path: Path) -> tuple[np.ndarray, int | None]:
    """One picture's numbers, upright and without alpha, and the value of white if it has one."""
    frames = read_frames(path, displayed=True)
    planes = frames.planes()
    if len(planes) > 1:
        raise InputError(
            f"{path} holds {len(planes)} planes, in the shape {frames.values.shape} with the "
            f"axes {frames.axes}, where one image is needed"
        )
    return np.ascontiguousarray(planes[0]), frames.white
