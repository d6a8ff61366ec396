"""Microscope makers' formats, through bioio and mrcfile."""

from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from pnpbench.errors import Unavailable
from pnpbench.io.scales import in_micrometres
from pnpbench.io.stored import Stored

_READERS = {
    "CZI": "bioio_czi",
    "ND2": "bioio_nd2",
    "LIF": "bioio_lif",
    "OME-Zarr": "bioio_ome_zarr",
    "MRC": "mrcfile",
}
SUFFIXES = {".czi": "CZI", ".nd2": "ND2", ".lif": "LIF", ".zarr": "OME-Zarr"}
SUFFIXES |= dict.fromkeys((".mrc", ".mrcs"), "MRC")
ANGSTROMS = 1e4  # in a micrometre


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in (".zattrs", "zarr.json"))


def vendor_format(path: Path, header: bytes) -> str | None:
    if header[208:212] == b"MAP ":
        return "MRC"
    return "CZI" if header.startswith(b"ZISRAWFILE") else SUFFIXES.get(path.suffix.lower())


def vendor_arrays(path: Path, kind: str) -> list[Stored]:
    """One for each scene."""
    try:
        library = import_module(_READERS[kind])
        bioio = None if kind == "MRC" else import_module("bioio")
    except ImportError:
        packages = ("" if kind == "MRC" else "bioio ") + _READERS[kind].replace("_", "-")
        raise Unavailable(f"{path} is {kind}, which needs `pip install {packages}`") from None
    if bioio is None:
        return [_mrc_array(library, path)]
    image = bioio.BioImage(path, reader=library.Reader)
    return [_scene(image, number) for number in range(len(image.scenes))]


def _scene(image: Any, number: int) -> Stored:
    def load() -> np.ndarray:
        image.set_scene(number)
        return np.asarray(image.get_image_data(axes))

    image.set_scene(number)
    sides = {a: n for a, n in zip(image.dims.order, image.shape, strict=True) if n > 1 or a in "YX"}
    axes, sizes = "".join(sides), image.physical_pixel_sizes
    scale = in_micrometres(sizes.Y, sizes.X, sizes.Z if "Z" in axes else None)
    return Stored(str(number), tuple(sides.values()), load, axes, scale=scale)


def _mrc_array(mrcfile: Any, path: Path) -> Stored:
    with mrcfile.mmap(path) as file, np.errstate(all="ignore"):  # a size may be left as 0/0
        shape, voxel = file.data.shape, file.voxel_size
    axes = "QZYX"[-len(shape) :]
    y, x, z = (float(voxel[axis]) / ANGSTROMS for axis in "yxz")
    scale = in_micrometres(y, x, z if "Z" in axes else None)
    return Stored("0", shape, partial(mrcfile.read, path), axes, scale=scale)
