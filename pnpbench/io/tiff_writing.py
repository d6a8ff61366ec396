"""Frames as a float TIFF, with the axes and pixel size that they were read with."""

import re
from pathlib import Path

import numpy as np
import tifffile

from pnpbench.io.atomic import replacing
from pnpbench.io.frames import Frames

# The axes that each dialect can hold. ImageJ has no colour of 32 bits.
_DIALECTS = {"imagej": "T?Z?C?YX", "ome": "[TZC]*YXS?"}


def write_frames(path: Path, frames: Frames) -> None:
    options, axes = dict(frames.scale), frames.axes
    for dialect, pattern in _DIALECTS.items():
        if not re.fullmatch(pattern, axes):
            options.pop(dialect, None)
    options["metadata"] = {**options.get("metadata", {}), "axes": axes}
    if axes.endswith(("YXS", "SYX")):
        order = "contig" if axes.endswith("S") else "separate"
        options |= {"photometric": "rgb", "planarconfig": order}
    else:
        options["photometric"] = "minisblack"
    with replacing(path) as scratch:
        tifffile.imwrite(scratch, np.asarray(frames.values, np.float32), **options)
