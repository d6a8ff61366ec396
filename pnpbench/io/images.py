"""Image files, read at their full depth as C×H×W arrays with one or three channels."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile
from PIL import ExifTags
from PIL import Image as Pillow

from pnpbench.errors import InputError
from pnpbench.io import limits

IMAGE_SUFFIXES = frozenset(
    {".png", ".jpg", ".jpeg", ".bmp", ".gif", ".webp", ".tif", ".tiff", ".npy"}
)
_TIFF_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_ROUNDING = 1e-5


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a third-party reader raises into an error that names the file."""
    try:
        yield
    except InputError:
        raise
    except Pillow.DecompressionBombError:
        raise InputError(f"{path}: over the limit of {limits.MAX_PIXELS:,} pixels") from None
    except Exception as error:
        raise InputError(f"{path} is damaged or in an unknown format: {error}") from error


def read_image(path: Path) -> np.ndarray:
    """float32 in [0, 1]: integers are scaled by their depth, and floats must lie there already."""
    values, white = read_values(path)
    if white is not None:
        return (values / white).astype(np.float32)
    low, high = values.min(), values.max()
    if low < -_ROUNDING or high > 1 + _ROUNDING:
        raise InputError(
            f"{path}: its {values.dtype} values run from {low:g} to {high:g}; "
            "scale them to [0, 1], or save it with 8 or 16 unsigned bits"
        )
    return values.clip(0, 1).astype(np.float32)


def read_values(path: Path) -> tuple[np.ndarray, int | None]:
    """The stored numbers, upright and without alpha, and the value of white if the file has one."""
    limits.check_file(path, limits.MAX_IMAGE_BYTES)
    with reading(path):
        with path.open("rb") as stream:
            header = stream.read(32)
        if header.startswith(b"\x93NUMPY"):
            values = open_npy(path)
            limits.check_pixels(values.shape, path)
            values, white = np.array(_channels_last(values, path)), _white(values.dtype)
        elif header.startswith(_TIFF_MAGIC):
            values, white = _read_tiff(path)
        else:
            values, white = _read_with_pillow(path, header)
    values = np.atleast_3d(values)
    values = values[..., : 3 if values.shape[2] >= 3 else 1].transpose(2, 0, 1)
    check_finite(values, path)
    return np.ascontiguousarray(values), white


def open_npy(path: Path) -> np.ndarray:
    """The array, mapped and not yet read."""
    with reading(path):
        values: np.ndarray = np.load(path, mmap_mode="r", allow_pickle=False)
        if values.dtype.kind not in "buif" or values.size == 0:
            raise InputError(f"{path}: expected real numbers, not {values.shape} of {values.dtype}")
    return values


def check_finite(values: np.ndarray, source: object) -> None:
    if bad := int(values.size - np.isfinite(values).sum()):
        raise InputError(f"{source}: {bad} of its values are NaN or infinite")


def _white(dtype: np.dtype) -> int | None:
    if dtype.kind == "b":
        return 1
    return 2 ** (8 * dtype.itemsize) - 1 if dtype.kind == "u" and dtype.itemsize <= 2 else None


def _channels_last(values: np.ndarray, path: Path) -> np.ndarray:
    if values.ndim == 2:
        return values
    if values.ndim == 3 and values.shape[0] in (1, 3) and values.shape[2] not in (1, 3):
        return values.transpose(1, 2, 0)
    if values.ndim == 3 and values.shape[2] <= 4:
        return values
    raise InputError(f"{path}: shape {values.shape} is not H×W, H×W×3 or 3×H×W")


def _upright(values: np.ndarray, orientation: int) -> np.ndarray:
    """Apply an EXIF or TIFF orientation to an H×W(×C) array."""
    if orientation in (5, 6, 7, 8):
        values = values.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        values = values[:, ::-1]
    return values[::-1] if orientation in (3, 4, 7, 8) else values


def _grey_if_colourless(rgb: np.ndarray) -> np.ndarray:
    return rgb[..., :1] if (rgb == rgb[..., :1]).all() else rgb


def _read_with_pillow(path: Path, header: bytes) -> tuple[np.ndarray, int | None]:
    with warnings.catch_warnings(action="ignore"), Pillow.open(path) as image:
        limits.check_pixels(image.size, path)
        if image.format == "PNG" and header[24] == 16:  # Pillow would cut colour to 8 bits
            values = imagecodecs.png_decode(path.read_bytes())
        elif image.mode in ("P", "PA"):
            values = _grey_if_colourless(np.asarray(image.convert("RGBA"))[..., :3])
        elif image.mode in ("I", "F") or image.mode.startswith("I;"):
            values = np.asarray(image)
        else:
            values = np.asarray(image.convert("L" if image.mode in ("1", "L", "LA") else "RGB"))
        orientation = image.getexif().get(ExifTags.Base.Orientation, 1)
    return _upright(values, orientation), _white(values.dtype)


def _read_tiff(path: Path) -> tuple[np.ndarray, int | None]:
    with tifffile.TiffFile(path) as tiff:
        series, page = tiff.series[0], tiff.pages.first
        limits.check_pixels(series.shape, path)
        if len(tiff.series) > 1 or (len(series.pages) > 1 and page.samplesperpixel > 1):
            raise InputError(f"{path} holds several images: save each as a file of its own")
        values = series.asarray().squeeze() if series.ndim > 3 else series.asarray()
        if values.dtype.kind not in "buif":
            raise InputError(f"{path}: expected real numbers, not {values.dtype}")
        if series.axes.endswith("SYX"):
            values = values.transpose(1, 2, 0)
        elif not series.axes.endswith("YXS"):
            values = _channels_last(values, path)
        white = 2**page.bitspersample - 1 if _white(values.dtype) else None
        model = tifffile.PHOTOMETRIC(page.photometric).name
        if model == "PALETTE" and page.colormap is not None:
            # Writers fill the 16-bit table by ×256, by ×257 or with 8-bit values.
            table = page.colormap >> 8 if page.colormap.max() > 255 else page.colormap
            values, white = _grey_if_colourless(table.T[values]), 255
        elif model == "MINISWHITE" and white:
            values = white - values.astype(np.int32)
        elif model == "SEPARATED" and white:
            light = white - values.astype(np.float64)
            values = (light[..., :3] * light[..., 3:4] / white).round()
        elif model not in ("MINISBLACK", "RGB") and page.compression != tifffile.COMPRESSION.JPEG:
            raise InputError(f"{path}: the colour model {model} is not read; save it as RGB")
        return _upright(values, int(page.tags.valueof("Orientation", 1))), white
