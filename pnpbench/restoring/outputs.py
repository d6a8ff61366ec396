"""The files that `restore` writes."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from pnpbench.errors import InputError
from pnpbench.io.atomic import replacing, write_text
from pnpbench.io.frames import Frames
from pnpbench.io.pictures import heat_map, write_float_tiff, write_picture
from pnpbench.io.tiff_writing import write_frames

PREVIEW_SIDE = 768
IMAGES = ("restored.tif", "restored-std.tif", "mean.tif", "std.tif", "preview.png")
KERNEL_FILE, RECORD = "kernel-used.npy", "settings.json"


def refuse_overwriting(out: Path, *inputs: str | Path | None) -> None:
    for given in filter(None, inputs):
        for path in (out / name for name in IMAGES):
            if path.exists() and Path(given).exists() and path.samefile(given):
                raise InputError(f"{given} would be overwritten: give another --out")


def write_estimate(out: Path, frames: Frames, names: tuple[str, str], pair: Any) -> None:
    """An N×C×H×W estimate in the input's units and on [0, 1]; None removes an earlier run's."""
    native, unit = (out / name for name in names)
    if pair is None:
        native.unlink(missing_ok=True)
        unit.unlink(missing_ok=True)
        return
    write_frames(native, frames.like(pair[0]))
    if len(pair[1]) == 1:
        write_float_tiff(unit, pair[1][0])
    else:
        write_frames(unit, frames.like(pair[1]))


def write_record(out: Path, settings: dict[str, Any], taps: np.ndarray | None) -> None:
    write_text(out / RECORD, json.dumps(settings, indent=2, default=str) + "\n")
    if taps is not None:
        with replacing(out / KERNEL_FILE) as scratch, scratch.open("wb") as stream:
            np.save(stream, taps)


def write_preview(
    out: Path, measured: np.ndarray, mean: np.ndarray, std: np.ndarray | None
) -> None:
    """The frame, the result and its standard deviation, side by side, from C×H×W arrays."""
    step = -(-max(mean.shape[1:]) // PREVIEW_SIDE)
    mean = mean[:, ::step, ::step]
    black, white = np.quantile(mean, (0.001, 0.999))
    white = max(white, black + (mean.max() - black) / 20, black + 1e-12)
    panels = [(x - black) / (white - black) for x in (measured[:, ::step, ::step], mean)]
    if std is not None:
        std = std[:, ::step, ::step]
        panels.append(heat_map(std, float(np.quantile(std, 0.995))))
    in_colour = [np.broadcast_to(panel, (3, *panel.shape[1:])) for panel in panels]
    write_picture(out / "preview.png", np.concatenate(in_colour, 2))
