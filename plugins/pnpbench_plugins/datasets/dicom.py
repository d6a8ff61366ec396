"""CT slices from DICOM. Only pixels leave this module."""

import logging
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import imagecodecs
import numpy as np

from pnpbench import Image, InputError, toolkit
from pnpbench_plugins.datasets.ct_files import AIR, windowed

CT_CLASSES = "1.2.840.10008.5.1.4.1.1.2"  # enhanced and converted CT add a number to it
_JPEG = "1.2.840.10008.1.2.4."
_DECODERS = {
    **dict.fromkeys((f"{_JPEG}57", f"{_JPEG}70"), "jpeg_decode"),
    **dict.fromkeys((f"{_JPEG}80", f"{_JPEG}81"), "jpegls_decode"),
}
_FIRST_TAGS = (b"\2\0\0\0", b"\2\0\1\0", *(b"\x08\0%c\0" % tag for tag in (0, 5, 8, 0x16)))
log = logging.getLogger("pnpbench")


def is_dicom(path: Path) -> bool:
    with path.open("rb") as stream:
        header = stream.read(132)
    return (
        header[128:] == b"DICM" or header.startswith(_FIRST_TAGS) or path.suffix.lower() == ".dcm"
    )


@contextmanager
def _opened(path: Path, pixels: bool) -> Iterator[Any]:
    import pydicom  # slow to import, and every command loads this module

    toolkit.check_file(path)
    with toolkit.reading(path), warnings.catch_warnings(action="ignore"):  # they quote headers
        file = pydicom.dcmread(path, stop_before_pixels=not pixels, force=True)
        if "TransferSyntaxUID" not in file.file_meta:  # as in files with no preamble
            implicit, uid = file.original_encoding[0], pydicom.uid
            file.file_meta.TransferSyntaxUID = (
                uid.ImplicitVRLittleEndian if implicit else uid.ExplicitVRLittleEndian
            )
        yield file


def _of_frame(file: Any, frame: int, sequence: str) -> Any:
    """Where a frame's attributes are. Enhanced CT has them in functional groups."""
    own = list(file.get("PerFrameFunctionalGroupsSequence") or ())[frame : frame + 1]
    for groups in (*own, *(file.get("SharedFunctionalGroupsSequence") or ())):
        if groups.get(sequence):
            return groups.get(sequence)[0]
    return file


def _frames(file: Any) -> int:
    return int(file.get("NumberOfFrames") or 1)


def read_dicom(path: Path) -> list[np.ndarray]:
    """Each frame in Hounsfield units, with padding turned into air."""
    with _opened(path, pixels=True) as file:
        if file.get("SamplesPerPixel", 1) != 1:
            raise InputError(f"{path} is in colour, and so is no CT slice")
        toolkit.check_pixels((file.Rows, file.Columns), path)
        toolkit.check_total(_frames(file) * file.Rows * file.Columns, path)
        slices = []
        for frame, stored in enumerate(_stored_frames(file)):
            scale = _of_frame(file, frame, "PixelValueTransformationSequence")
            if scale.get("RescaleSlope") is None or scale.get("RescaleIntercept") is None:
                raise InputError(
                    f"{path} has no rescale slope and intercept to give Hounsfield units"
                )
            units = stored * float(scale.RescaleSlope) + float(scale.RescaleIntercept)
            tags = (file.get("PixelPaddingValue"), file.get("PixelPaddingRangeLimit"))
            if bounds := [_as_stored(tag, stored.dtype) for tag in tags if tag is not None]:
                units[(stored >= min(bounds)) & (stored <= max(bounds))] = AIR
            slices.append(units)
    return slices


def _stored_frames(file: Any) -> Iterator[np.ndarray]:
    from pydicom.encaps import generate_frames

    if (decoder := _DECODERS.get(file.file_meta.TransferSyntaxUID)) is None:
        yield from file.pixel_array.reshape(-1, file.Rows, file.Columns)
        return
    # JPEG knows no sign, so the top stored bit is carried up to the sixteenth.
    spare, kind = 16 - file.BitsStored, np.int16 if file.PixelRepresentation else np.uint16
    for data in generate_frames(file.PixelData, number_of_frames=_frames(file)):
        plane = getattr(imagecodecs, decoder)(data).astype(np.uint16)
        yield (plane.reshape(file.Rows, file.Columns) << spare).view(kind) >> spare


def _as_stored(value: int | bytes, dtype: np.dtype) -> int:
    """Scanners often write a padding value with the wrong signedness."""
    number = int.from_bytes(value, "little") if isinstance(value, bytes) else value
    return int(np.array(number % 2**16, np.uint16).astype(dtype if dtype.itemsize == 2 else int))


class Slice(NamedTuple):
    position: float
    path: Path
    frame: int
    sides: tuple[int, int]


def list_series(paths: Iterable[Path], hounsfield: bool) -> list[list[Slice]]:
    """From the headers, each in order of position."""
    series: dict[str, list[Slice]] = defaultdict(list)
    for path in paths:
        with _opened(path, pixels=False) as header:
            if header.get("Modality") is None and "DirectoryRecordSequence" not in header:
                raise InputError(f"{path} is damaged: it names no modality")
            if reason := _why_left_out(header, hounsfield):
                log.warning("%s is left out: %s", path, reason)
                continue
            sides = (header.get("Rows") or 1, header.get("Columns") or 1)
            series[str(header.get("SeriesInstanceUID", ""))] += [
                Slice(_position(header, frame), path, frame, sides)
                for frame in range(_frames(header))
            ]
    return [sorted(series[uid]) for uid in sorted(series)]


def dicom_slices(series: list[list[Slice]], size: int) -> Iterator[Image]:
    """Names are counted, since paths may name the patient."""
    opened, slices = None, []
    for number, one in enumerate(series, 1):
        for place, (_, path, frame, _sides) in enumerate(one, 1):
            if path != opened:
                opened, slices = path, read_dicom(path)
            pixels = windowed(slices[frame], size)
            yield Image(f"series{number}-slice{place:04}", pixels, f"series{number}")


def _why_left_out(header: Any, hounsfield: bool) -> str | None:
    stored_as = f"{header.get('SOPClassUID') or CT_CLASSES}."
    if header.get("Modality") != "CT" or "LOCALIZER" in (header.get("ImageType") or ()):
        return "it is not a CT slice"
    if not stored_as.startswith(f"{CT_CLASSES}."):
        return "its SOP class is not that of a CT slice, as with a dose screen"
    unit = _of_frame(header, 0, "PixelValueTransformationSequence").get("RescaleType") or "HU"
    if not (hounsfield or unit.strip().upper().startswith(("HU", "HOUNSFIELD"))):
        return f'its RescaleType is {unit}, not HU; if that is wrong, set units = "hu"'
    return None


def _position(file: Any, frame: int) -> float:
    place = _of_frame(file, frame, "PlanePositionSequence").get("ImagePositionPatient")
    if not place:
        return float(file.get("InstanceNumber") or 0)
    tilt = _of_frame(file, frame, "PlaneOrientationSequence").get("ImageOrientationPatient")
    axes = np.array(tilt or (1, 0, 0, 0, 1, 0), float)
    return float(np.cross(axes[:3], axes[3:]) @ np.array(place, float))
