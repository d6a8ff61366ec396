"""Blur kernels from npy, MATLAB, image and text files."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io

from pnpbench.errors import InputError
from pnpbench.io import images, limits
from pnpbench.io.tables import read_matrix


def read_kernel(path: Path, index: int | None = None) -> np.ndarray:
    """A non-negative matrix of sum 1. `index`, from 0, picks one where a file holds several."""
    limits.check_file(path, limits.MAX_KERNEL_BYTES)
    with images.reading(path):
        kernels = list(_candidates(path))
    if not kernels:
        raise InputError(f"{path} holds no matrix")
    if (index is None and len(kernels) > 1) or (index or 0) >= len(kernels):
        raise InputError(
            f"{path} holds {len(kernels)} kernels: choose one with index = 0 to {len(kernels) - 1}"
        )
    return normalised(kernels[index or 0], path)


def normalised(kernel: np.ndarray, source: object) -> np.ndarray:
    kernel = np.array(kernel, dtype=np.float64, ndmin=2)
    if kernel.ndim != 2:
        raise InputError(f"{source}: a kernel has two axes, not the shape {kernel.shape}")
    images.check_finite(kernel, source)
    if kernel.min() < 0:
        raise InputError(f"{source}: the kernel has negative values, down to {kernel.min():g}")
    if kernel.max() == 0:
        raise InputError(f"{source}: the kernel is all zeros")
    kernel /= kernel.max()
    return kernel / kernel.sum()


def _candidates(path: Path) -> Iterator[np.ndarray]:
    suffix = path.suffix.lower()
    if suffix == ".npy":
        values = images.open_npy(path)
        yield values.squeeze() if values.ndim > 2 else values
    elif suffix in images.IMAGE_SUFFIXES:
        yield images.read_values(path)[0].mean(0)
    elif suffix == ".mat" and h5py.is_hdf5(path):
        with h5py.File(path) as file:
            for name in file:
                if not name.startswith("#"):
                    yield from _hdf5_matrices(file[name], path)
    elif suffix == ".mat":
        for _, shape, _ in scipy.io.whosmat(path):
            limits.check_pixels(shape, path)
        for name, value in scipy.io.loadmat(path).items():
            if not name.startswith("__"):
                yield from _matrices(value)
    else:
        yield read_matrix(path)


def _matrices(value: Any) -> Iterator[np.ndarray]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype == object:
        for cell in value.flatten("F"):
            yield from _matrices(cell)
    elif value.dtype.kind in "buif" and value.size > 1:
        yield value


def _hdf5_matrices(node: Any, path: Path) -> Iterator[np.ndarray]:
    if not isinstance(node, h5py.Dataset) or node.attrs.get("MATLAB_class") == b"char":
        return
    limits.check_pixels(node.shape, path)
    if h5py.check_ref_dtype(node.dtype):
        for reference in node[()].flat:
            yield from _hdf5_matrices(node.file[reference], path)
    elif "MATLAB_empty" not in node.attrs:
        yield from _matrices(np.asarray(node[()]).T)  # MATLAB stores column by column
