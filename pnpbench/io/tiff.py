"""The images in a TIFF file."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from pnpbench.errors import InputError
from pnpbench.io.stored import Stored, white_of

MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_IMAGEJ_SCALES = ("unit", "spacing", "finterval", "tunit", "yunit", "zunit")
_OME_SCALES = ("PhysicalSize", "TimeIncrement")


def tiff_arrays(path: Path) -> list[Stored]:
    """Without previews. Series of one shape are a stack, as a camera writes it frame by frame."""
    with tifffile.TiffFile(path) as tiff:
        kept = [n for n, one in enumerate(tiff.series) if not _is_preview(one, tiff.series)] or [0]
        alike = len({(tiff.series[n].shape, tiff.series[n].dtype) for n in kept}) == 1
        return [_describe(tiff, path, group) for group in ([kept] if alike else zip(kept))]


def _is_preview(series: Any, every: list[Any]) -> bool:
    """Marked as one, or a much smaller picture of another's proportions."""
    page = series.keyframe
    return page.is_reduced or any(
        other.imagelength >= 4 * page.imagelength
        and abs(page.imagelength * other.imagewidth / other.imagelength - page.imagewidth) <= 1
        for other in (one.keyframe for one in every)
    )


def _describe(tiff: tifffile.TiffFile, path: Path, numbers: Any) -> Stored:
    series = tiff.series[numbers[0]]
    page, stacked = series.keyframe, len(numbers) > 1
    shape = (len(numbers), *series.shape) if stacked else tuple(series.shape)
    axes = "I" * stacked + series.axes
    model = tifffile.PHOTOMETRIC(page.photometric).name
    jpeg = page.compression == tifffile.COMPRESSION.JPEG
    if model not in ("MINISBLACK", "MINISWHITE", "RGB", "PALETTE", "SEPARATED") and not jpeg:
        raise InputError(f"{path}: the colour model {model} is not read; save it as RGB")
    white = 2**page.bitspersample - 1 if white_of(series.dtype) else None
    inks = model == "SEPARATED" and white and axes.endswith("S")

    def load() -> np.ndarray:
        with tifffile.TiffFile(path) as again:
            parts = [again.series[number].asarray() for number in numbers]
        values = np.stack(parts) if stacked else parts[0]
        if inks and white:
            light = white - values.astype(np.float64)
            return (light[..., :3] * light[..., 3:4] / white).round()
        return values

    alpha = any(sample != tifffile.EXTRASAMPLE.UNSPECIFIED for sample in page.extrasamples)
    coloured = model in ("RGB", "SEPARATED") or jpeg
    return Stored(
        str(numbers[0]),
        (*shape[:-1], 3) if inks else shape,
        load,
        axes if coloured or alpha else axes.replace("S", "Q" if "C" in axes else "C"),
        white,
        _display(model, page.colormap, white),
        alpha,
        int(page.tags.valueof("Orientation", 1)),
        _scale(tiff, page),
    )


def _display(
    model: str, colours: np.ndarray | None, white: int | None
) -> Callable[[np.ndarray], tuple[np.ndarray, int]] | None:
    if model == "PALETTE" and colours is not None:
        # Writers fill the 16-bit table by ×256, by ×257 or with 8-bit values.
        return partial(looked_up, (colours >> 8 if colours.max() > 255 else colours).T)
    if model == "MINISWHITE" and white:
        return lambda values: (white - values.astype(np.int32), white)
    return None


def looked_up(table: np.ndarray, indices: np.ndarray) -> tuple[np.ndarray, int]:
    colours = table[indices.astype(np.intp)]
    return colours[..., 0] if (colours == colours[..., :1]).all() else colours, 255


def _scale(tiff: tifffile.TiffFile, page: Any) -> dict[str, Any]:
    scale: dict[str, Any] = {}
    if "XResolution" in page.tags and min(page.resolution) > 0:
        scale = {"resolution": page.resolution, "resolutionunit": int(page.resolutionunit)}
    if tiff.is_ome:
        image = tifffile.xml2dict(tiff.ome_metadata or "")["OME"]["Image"]
        pixels = (image[0] if isinstance(image, list) else image)["Pixels"]
        kept = {key: value for key, value in pixels.items() if key.startswith(_OME_SCALES)}
        return scale | {"ome": True, "metadata": kept}
    if notes := tiff.imagej_metadata:
        kept = {key: notes[key] for key in _IMAGEJ_SCALES if key in notes}
        return scale | {"imagej": True, "metadata": kept}
    return scale
