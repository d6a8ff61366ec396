"""A user's own images."""

import logging
import unicodedata
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

from pydantic import PositiveInt

from pnpbench import Image, InputError, TaskPath, toolkit
from pnpbench_plugins.datasets import ct_files
from pnpbench_plugins.datasets.shaping import ShapedDataset

HDF5_SUFFIXES = (".h5", ".hdf5")
SURELY_HOUNSFIELD = -200  # lung and air lie below this, and no photograph does
log = logging.getLogger("pnpbench")


class Folder(ShapedDataset):
    """Every image, DICOM series, array and HDF5 file under a folder, or one such file."""

    name = "folder"

    path: TaskPath
    units: Literal["auto", "hu"] = "auto"
    """`hu` reads arrays as Hounsfield units; `auto` does so for an npy with values below −200."""
    size: PositiveInt = 256
    """CT slices larger than this are shrunk to it."""
    key: str = "x_test"
    """The array to read from an HDF5 file."""

    def originals(self) -> Iterator[Image]:
        dicom, others = [], []
        for file in self._files():
            if file.suffix.lower() in (*toolkit.IMAGE_SUFFIXES, *HDF5_SUFFIXES):
                others.append(file)
            elif ct_files.is_dicom(file):
                dicom.append(file)
            else:
                log.warning("%s is left out: it is not an image", file)
        if not dicom and not others:
            kinds = ", ".join(sorted({*toolkit.IMAGE_SUFFIXES, *HDF5_SUFFIXES, ".dcm"}))
            raise InputError(f"{self.path} holds no images ({kinds})")
        stems = Counter(self._name(file.with_suffix("")) for file in others)
        for file in others:
            stem = self._name(file.with_suffix(""))
            yield from self._read(file, stem if stems[stem] == 1 else self._name(file))
        yield from ct_files.dicom_slices(dicom, self.size)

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

    def _read(self, file: Path, name: str) -> Iterator[Image]:
        suffix, hounsfield = file.suffix.lower(), self.units == "hu"
        if suffix in HDF5_SUFFIXES:
            yield from ct_files.hdf5_slices(file, name, self.key, self.size, hounsfield)
        elif suffix == ".npy" and (hounsfield or self._looks_hounsfield(file)):
            yield from ct_files.stacked_slices(toolkit.open_npy(file), name, file, self.size, True)
        elif hounsfield:
            yield Image(name, ct_files.windowed(toolkit.read_values(file)[0][0], self.size))
        else:
            yield Image(name, toolkit.read_image(file))

    @staticmethod
    def _looks_hounsfield(file: Path) -> bool:
        values = toolkit.open_npy(file)
        if values.ndim not in (2, 3) or values.shape[-1] <= 4:
            return False
        toolkit.check_pixels(values.shape[-2:], file)
        return bool(values.min() < SURELY_HOUNSFIELD)
