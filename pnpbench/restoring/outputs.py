"""The files that `restore` writes."""

import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from pnpbench.errors import InputError
from pnpbench.io.atomic import replacing, write_text
from pnpbench.io.frames import Frames
from pnpbench.io.pictures import heat_map, write_float_tiff, write_picture
from pnpbench.io.tiff_writing import write_frames
from pnpbench.restoring.calibration import Camera

PREVIEW_SIDE = 768
SAMPLES, REGIONS = "samples.tif", "regions.csv"
IMAGES = ("restored.tif", "restored-std.tif", "mean.tif", "std.tif", "preview.png", SAMPLES)
KERNEL_FILE, RECORD = "kernel-used.npy", "settings.json"


class Images(NamedTuple):
    """Each is N×C×H×W, behind an axis for the samples."""

    frames: Frames
    native: dict[str, np.ndarray]
    """`mean`, and any `std` and `samples`, in the input's units."""
    unit: dict[str, np.ndarray]
    """The same on [0, 1]."""

    @classmethod
    def of(
        cls,
        frames: Frames,
        cameras: list[Camera],
        scene: np.ndarray,
        std: np.ndarray | None,
        samples: np.ndarray,
        white: float,
        background: float,
    ) -> Self:
        """From photons."""
        units = np.array([(one.gain, one.offset) for one in cameras], np.float32)
        gain, offset = units.T.reshape(2, -1, 1, 1, 1)
        lit = {"mean": scene} | ({"samples": samples} if len(samples) else {})
        native = {name: offset + gain * (values + background) for name, values in lit.items()}
        unit = {name: (values / white).clip(0, 1) for name, values in lit.items()}
        if std is not None:
            native["std"], unit["std"] = gain * std, std / white
        colours = frames.planes().shape[1]  # three equal ones were restored as one
        return cls(
            frames, native, {k: v.repeat(colours // v.shape[-3], -3) for k, v in unit.items()}
        )

    def returned(self, native: bool) -> dict[str, Any]:
        arrays = {k: v[..., 0, :, :, :] if v.shape[-4] == 1 else v for k, v in self.unit.items()}
        for key, name in (("mean", "restored"), ("std", "restored_std")):
            if native and key in self.native:
                arrays[name] = np.array(self.frames.like(self.native[key]).values)
        return arrays


def refuse_overwriting(out: Path, *inputs: object) -> None:
    for given in (Path(one) for one in inputs if isinstance(one, str | Path)):
        for path in (out / name for name in IMAGES):
            if path.exists() and given.exists() and path.samefile(given):
                raise InputError(f"{given} would be overwritten: give another --out")


def write_all(
    out: Path,
    images: Images,
    regions: pd.DataFrame | None,
    settings: dict[str, Any],
    taps: np.ndarray | None,
) -> None:
    frames, native, unit = images
    _remove_earlier_extras(out)
    for key, name in (("mean", "restored.tif"), ("std", "restored-std.tif")):
        if key not in native:
            (out / name).unlink(missing_ok=True)
            (out / f"{key}.tif").unlink(missing_ok=True)
            continue
        write_frames(out / name, frames.like(native[key]))
        if len(unit[key]) == 1:
            write_float_tiff(out / f"{key}.tif", unit[key][0])
        else:
            write_frames(out / f"{key}.tif", frames.like(unit[key]))
    if "samples" in native:
        each = [frames.like(sample) for sample in native["samples"]]
        stack = np.stack([one.values for one in each])
        axis = "Q" if "T" in frames.axes else "T"  # Fiji plays them as a film
        write_frames(out / SAMPLES, replace(each[0], values=stack, axes=axis + frames.axes))
    if regions is not None:
        write_text(out / REGIONS, regions.to_csv(index=False, float_format="%.8g"))
    shown, std = len(native["mean"]) // 2, native.get("std")
    write_preview(
        out, frames.planes()[shown], native["mean"][shown], None if std is None else std[shown]
    )
    extras = [SAMPLES] * ("samples" in native) + [REGIONS] * (regions is not None)
    write_text(
        out / RECORD, json.dumps(settings | {"extras": extras}, indent=2, default=str) + "\n"
    )
    if taps is not None:
        with replacing(out / KERNEL_FILE) as scratch, scratch.open("wb") as stream:
            np.save(stream, taps)


def _remove_earlier_extras(out: Path) -> None:
    """An earlier result's samples would pass for this one's. Its record says if they are ours."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        for name in {SAMPLES, REGIONS}.intersection(
            json.loads((out / RECORD).read_bytes())["extras"]
        ):
            (out / name).unlink(missing_ok=True)


def write_preview(
    out: Path, measured: np.ndarray, mean: np.ndarray, std: np.ndarray | None
) -> None:
    """The frame, the result and its standard deviation, side by side, from C×H×W arrays."""
    step = -(-max(mean.shape[1:]) // PREVIEW_SIDE)
    shown = [measured, mean] if measured.shape[1:] == mean.shape[1:] else [mean]
    mean = mean[:, ::step, ::step]
    black, white = np.quantile(mean, (0.001, 0.999))
    white = max(white, black + (mean.max() - black) / 20, black + 1e-12)
    panels = [(x[:, ::step, ::step] - black) / (white - black) for x in shown]
    if std is not None:
        std = std[:, ::step, ::step]
        panels.append(heat_map(std, float(np.quantile(std, 0.995))))
    in_colour = [np.broadcast_to(panel, (3, *panel.shape[1:])) for panel in panels]
    write_picture(out / "preview.png", np.concatenate(in_colour, 2))
