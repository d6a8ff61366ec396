"""CT slices from DICOM, arrays of Hounsfield units, and HDF5. Only pixels leave this module."""

import logging
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pnpbench import Image, InputError, toolkit
from pnpbench_plugins.datasets.shaping import shrink

AIR, BONE = -1000.0, 1000.0
log = logging.getLogger("pnpbench")


def windowed(units: np.ndarray, size: int) -> np.ndarray:
    """Map [−1000, 1000] HU to [0, 1], then shrink by area means."""
    return at_most((units.astype(np.float64).clip(AIR, BONE) - AIR) / (BONE - AIR), size)


def at_most(plane: np.ndarray, size: int) -> np.ndarray:
    factor = min(1, size / max(plane.shape))
    height, width = (max(1, round(side * factor)) for side in plane.shape)
    return shrink(plane[None], height, width)


def is_dicom(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(132)[128:] == b"DICM" or path.suffix.lower() == ".dcm"


def read_dicom(path: Path) -> np.ndarray:
    """One slice in Hounsfield units, with padding turned into air."""
    import pydicom  # slow to import, and every command loads this module

    toolkit.check_file(path)
    with (
        toolkit.reading(path),
        warnings.catch_warnings(action="ignore"),
    ):  # warnings may quote headers
        file = pydicom.dcmread(path)
        if int(file.get("NumberOfFrames") or 1) > 1 or file.get("SamplesPerPixel", 1) != 1:
            raise InputError(f"{path} is not one grey slice: export the series a slice a file")
        toolkit.check_pixels((file.Rows, file.Columns), path)
        if file.get("RescaleSlope") is None or file.get("RescaleIntercept") is None:
            raise InputError(f"{path} has no rescale slope and intercept to give Hounsfield units")
        stored = file.pixel_array
        units = stored * float(file.RescaleSlope) + float(file.RescaleIntercept)
        tags = (file.get("PixelPaddingValue"), file.get("PixelPaddingRangeLimit"))
        if bounds := [_as_stored(tag, stored.dtype) for tag in tags if tag is not None]:
            units[(stored >= min(bounds)) & (stored <= max(bounds))] = AIR
    return units


def _as_stored(value: int | bytes, dtype: np.dtype) -> int:
    """Scanners often write a padding value with the wrong signedness."""
    number = int.from_bytes(value, "little") if isinstance(value, bytes) else value
    return int(np.array(number % 2**16, np.uint16).astype(dtype if dtype.itemsize == 2 else int))


def dicom_slices(paths: Iterable[Path], size: int) -> Iterator[Image]:
    """Each series in order of position. Names are counted, since paths may name the patient."""
    import pydicom

    series = defaultdict(list)
    for path in paths:
        with toolkit.reading(path), warnings.catch_warnings(action="ignore"):
            header = pydicom.dcmread(path, stop_before_pixels=True)
            modality = header.get("Modality")
            if modality is None and "DirectoryRecordSequence" not in header:
                raise InputError(f"{path} is damaged: it names no modality")
            if modality != "CT" or "LOCALIZER" in header.get("ImageType", ()):
                log.warning("%s is left out: it is not a CT slice", path)
                continue
            series[str(header.get("SeriesInstanceUID", ""))].append((_position(header), path))
    for number, uid in enumerate(sorted(series), 1):
        for place, (_, path) in enumerate(sorted(series[uid]), 1):
            pixels = windowed(read_dicom(path), size)
            yield Image(f"series{number}-slice{place:04}", pixels, f"series{number}")


def _position(header: Any) -> float:
    if not header.get("ImagePositionPatient"):
        return float(header.get("InstanceNumber") or 0)
    axes = np.array(header.get("ImageOrientationPatient") or (1, 0, 0, 0, 1, 0), float)
    return float(np.cross(axes[:3], axes[3:]) @ np.array(header.ImagePositionPatient, float))


def stacked_slices(
    stack: Any, name: str, source: Path, size: int, hounsfield: bool
) -> Iterator[Image]:
    """An H×W, N×H×W or N×1×H×W array, read a slice at a time."""
    if stack.ndim < 2 or stack.shape[1:-2] not in ((), (1,)):
        raise InputError(f"{source}: shape {stack.shape} is not H×W, N×H×W or N×1×H×W")
    toolkit.check_pixels(stack.shape[-2:], source)
    for index in range(1 if stack.ndim == 2 else len(stack)):
        with toolkit.reading(source):
            plane = np.array(stack if stack.ndim == 2 else stack[index]).reshape(stack.shape[-2:])
        toolkit.check_finite(plane, source)
        if not hounsfield and (plane.min() < -1e-5 or plane.max() > 1 + 1e-5):
            raise InputError(
                f"{source}: slice {index} runs from {plane.min():g} to {plane.max():g}; "
                'scale it to [0, 1], or set units = "hu"'
            )
        pixels = windowed(plane, size) if hounsfield else at_most(plane, size)
        yield Image(name if stack.ndim == 2 else f"{name}-{index:04}", pixels)


def hdf5_slices(path: Path, name: str, key: str, size: int, hounsfield: bool) -> Iterator[Image]:
    import h5py

    with toolkit.reading(path), h5py.File(path) as file:
        if key not in file:
            raise InputError(f"{path} has no array {key!r}: set key to one of {', '.join(file)}")
        yield from stacked_slices(file[key], name, path, size, hounsfield)
