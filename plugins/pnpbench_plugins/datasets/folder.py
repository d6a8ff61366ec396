"""A user's own images."""

import logging
import unicodedata
from collections import Counter
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Literal

from pydantic import PositiveFloat, PositiveInt

from pnpbench import Image, InputError, TaskPath, toolkit
from pnpbench_plugins.datasets import ct_files, dicom
from pnpbench_plugins.datasets.shaping import ShapedDataset
from pnpbench_plugins.datasets.tally import Tally

HDF5_SUFFIXES = (".h5", ".hdf5")
SHALLOW_BITS = (10, 12, 14)
SURELY_HOUNSFIELD = -200  # lung and air lie below this, and no photograph does
log = logging.getLogger("pnpbench")


class Folder(ShapedDataset):
    """Every image, DICOM series, array and HDF5 file under a folder, or one such file."""

    name = "folder"
    revision = 1

    path: TaskPath
    units: Literal["auto", "hu"] = "auto"
    """`hu` reads arrays as Hounsfield units; `auto` does so for an npy with values below −200."""
    size: PositiveInt = 256
    """CT slices larger than this are shrunk to it."""
    key: str = "x_test"
    """The array to read from an HDF5 file."""
    axes: str | None = None
    """Such as ZYX or YXZ, for stacks whose files do not say."""
    white: PositiveFloat | None = None
    """The value of white, such as 4095 for 12 bits. If left out, the most that a file can hold."""

    def originals(self) -> Iterator[Image]:
        series, others = [], []
        for file in self._files():
            if file.suffix.lower() in (*toolkit.IMAGE_SUFFIXES, *HDF5_SUFFIXES):
                others.append(file)
            elif dicom.is_dicom(file):
                series.append(file)
            else:
                log.warning("%s is left out: it is not an image", file)
        if not series and not others:
            kinds = ", ".join(sorted({*toolkit.IMAGE_SUFFIXES, *HDF5_SUFFIXES, ".dcm"}))
            raise InputError(f"{self.path} holds no images ({kinds})")
        tally = Tally(self, self.path)
        for file in others:
            if not tally.full:
                self._count(file, tally)
        listed = [] if tally.full else dicom.list_series(series, self.units == "hu")
        for one in chain.from_iterable(listed):
            tally.add((1, 1, *ct_files.shrunk_sides(one.sides, self.size)))
        stems = Counter(self._name(file.with_suffix("")) for file in others)
        for file in others:
            stem = self._name(file.with_suffix(""))
            yield from self._read(file, stem if stems[stem] == 1 else self._name(file))
        yield from dicom.dicom_slices(listed, self.size)

    def _files(self) -> list[Path]:
        if self.path.is_file():
            return [self.path]
        return [
            file
            for file in sorted(self.path.rglob("*"), key=self._name)
            if not any(p.startswith((".", "__MACOSX")) for p in file.relative_to(self.path).parts)
            and not file.is_dir()
        ]

    def _name(self, file: Path) -> str:
        name = file.name if self.path.is_file() else file.relative_to(self.path).as_posix()
        return unicodedata.normalize("NFC", name.encode(errors="replace").decode())

    def _count(self, file: Path, tally: Tally) -> None:
        """What `_read` will give."""

        def as_slices(shape: tuple[int, ...]) -> int:
            sides = ct_files.shrunk_sides(shape[2:], self.size)
            return tally.add((shape[0] * shape[1], 1, *sides))

        if file.suffix.lower() in HDF5_SUFFIXES:
            with ct_files.open_hdf5(file, self.key) as stack:
                tally.add(ct_files.slices_shape(stack, file, self.size, self.axes))
        elif self._is_ct_array(file):
            tally.add(ct_files.slices_shape(toolkit.open_npy(file), file, self.size, self.axes))
        else:
            toolkit.count_values(file, self.axes, as_slices if self.units == "hu" else tally.add)

    def _read(self, file: Path, name: str) -> Iterator[Image]:
        hounsfield = self.units == "hu"
        if file.suffix.lower() in HDF5_SUFFIXES:
            with ct_files.open_hdf5(file, self.key) as stack:
                yield from ct_files.stacked_slices(
                    stack, name, file, self.size, hounsfield, self.axes
                )
        elif self._is_ct_array(file):
            stack = toolkit.open_npy(file)
            yield from ct_files.stacked_slices(stack, name, file, self.size, True, self.axes)
        else:
            frames = toolkit.read_frames(file, axes=self.axes, displayed=not hounsfield)
            planes = frames.planes()
            if hounsfield:  # three slices are often written as one colour picture
                planes = planes.reshape(-1, 1, *planes.shape[2:])
            elif frames.white == 2**16 - 1 and not self.white:
                _notice_depth(file, int(planes.max()))
            for index, plane in enumerate(planes):
                yield Image(
                    name if len(planes) == 1 else f"{name}-{index:04}",
                    ct_files.windowed(plane[0], self.size)
                    if hounsfield
                    else toolkit.unit_scale(plane, self.white or frames.white, file),
                )

    def _is_ct_array(self, file: Path) -> bool:
        return file.suffix.lower() == ".npy" and (
            self.units == "hu" or self._looks_hounsfield(file)
        )

    @staticmethod
    def _looks_hounsfield(file: Path) -> bool:
        """Only a signed array has to be looked through, which holds none of it in memory."""
        values = toolkit.open_npy(file)
        if values.dtype.kind in "bu" or values.ndim not in (2, 3) or values.shape[-1] <= 4:
            return False
        toolkit.check_pixels(values.shape[-2:], file)
        return bool(values.min() < SURELY_HOUNSFIELD)


def _notice_depth(file: Path, highest: int) -> None:
    if bits := next((bits for bits in SHALLOW_BITS if highest < 2**bits), None):
        log.warning(
            "%s reaches only %d of 65535, which makes it dark and α smaller than it says. If it "
            "has %d bits, set white = %d; set white = 65535 to keep it as it is.",
            *(file, highest, bits, 2**bits - 1),
        )
