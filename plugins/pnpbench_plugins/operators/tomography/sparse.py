"""ASTRA's matrix as a cached sparse product."""

import logging
import warnings
from dataclasses import asdict
from functools import reduce

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from pnpbench import toolkit
from pnpbench_plugins.operators.tomography import eightfold, toolbox
from pnpbench_plugins.operators.tomography.geometry import Folding, Geometry
from pnpbench_plugins.operators.tomography.ordered import Linear, OrderedMatrix
from pnpbench_plugins.operators.tomography.radon import Radon

log = logging.getLogger("pnpbench")


def cached_matrix(folding: Folding) -> scipy.sparse.csr_matrix:
    key = toolkit.digest([asdict(folding.base), folding.kept_detectors, toolbox.version()])
    path = toolkit.cache_dir() / "ct" / f"{key}.npz"
    try:
        # A zip's checksums catch damage; the key catches another geometry's file.
        with path.open("rb") as stream, np.load(stream) as file:
            if file["key"] == key:
                parts = (file["data"], file["indices"], file["indptr"])
                return scipy.sparse.csr_matrix(parts, shape=tuple(file["shape"]))
    except FileNotFoundError:
        pass
    except Exception:  # zipfile and numpy have many errors for a damaged file
        log.warning("%s is damaged, and is built again", path)
    matrix = toolbox.system_matrix(folding)
    arrays = {name: getattr(matrix, name) for name in ("data", "indices", "indptr", "shape")}
    try:
        with toolkit.replacing(path) as scratch, scratch.open("wb") as output:
            np.savez(output, key=key, **arrays)
    except OSError as error:
        log.warning("the CT matrix is not cached: %s", error)
    return matrix


def _to_torch(matrix: scipy.sparse.csr_matrix, device: torch.device) -> Tensor | OrderedMatrix:
    if device.type != "cpu":
        return OrderedMatrix(matrix, device)
    starts, columns, values = map(torch.from_numpy, (matrix.indptr, matrix.indices, matrix.data))
    with warnings.catch_warnings(action="ignore"):  # torch calls CSR a beta feature
        return torch.sparse_csr_tensor(
            starts, columns, values, matrix.shape, device=device, check_invariants=False
        )


class SparseRadon(Radon):
    """One pass over the matrix serves every view of every image in the batch."""

    def __init__(
        self, geometry: Geometry, folding: Folding, channels: int, device: torch.device
    ) -> None:
        super().__init__(geometry, channels, device)
        matrix = cached_matrix(folding)
        self._matrix = _to_torch(matrix, device)
        self._transpose = _to_torch(matrix.T.tocsr(), device)
        self._views = views = folding.pixels.shape[1]
        # Both shuffles are gathers in both directions: scatters are slow, and unordered on CUDA.
        places = np.argsort(folding.pixels, axis=0) * views + np.arange(views)
        self._spread, self._collect, self._pick = (
            torch.from_numpy(indices.ravel()).to(device)
            for indices in (folding.pixels, places.T, folding.rays)
        )
        slots = matrix.shape[0] * views
        self._unpick = torch.from_numpy(_inverse(folding.rays, slots)).to(device)
        self._compiled_forward = self._compiled_adjoint = None
        if isinstance(self._matrix, Tensor) and eightfold.suits(self._matrix, views):
            assert isinstance(self._transpose, Tensor)
            pixels, rays = len(folding.pixels), len(folding.rays)
            self._compiled_forward = eightfold.Eightfold(
                pixels, self._spread[:, None], self._matrix, self._pick[:, None]
            )
            self._compiled_forward.stagger(self.shape[2])
            unpick = self._unpick.where(self._unpick < rays, -1)
            self._compiled_adjoint = eightfold.Eightfold(
                rays, unpick.T, self._transpose, self._collect.view(views, -1).T
            )

    def forward(self, x: Tensor) -> Tensor:
        return self._forward(x) if x.is_cpu else Linear.apply(x, self._forward, self._adjoint)

    def adjoint(self, y: Tensor) -> Tensor:
        return self._adjoint(y) if y.is_cpu else Linear.apply(y, self._adjoint, self._forward)

    def _forward(self, x: Tensor) -> Tensor:
        flat, shape = x.flatten(0, 1).flatten(1), (*x.shape[:2], *self.sinogram_size)
        if self._compiled_forward and self._compiled_forward.takes(flat):
            return self._compiled_forward(flat).view(shape)
        rays = self._product(self._matrix, _gather(flat, self._spread))
        return _gather(rays, self._pick).view(shape)

    def _adjoint(self, y: Tensor) -> Tensor:
        flat = y.flatten(0, 1).flatten(1)
        if self._compiled_adjoint and self._compiled_adjoint.takes(flat):
            return self._compiled_adjoint(flat).view(*y.shape[:2], *self.shape[1:])
        rays = torch.nn.functional.pad(flat, (0, 1))
        views = self._product(
            self._transpose, reduce(torch.add, (_gather(rays, i) for i in self._unpick))
        )
        collected = _gather(views, self._collect)
        return collected.view(*y.shape[:2], self._views, *self.shape[1:]).sum(2)

    def _product(self, matrix: Tensor | OrderedMatrix, flat: Tensor) -> Tensor:
        """The matrix times each image's places × views block."""
        images = len(flat)
        columns = flat.view(images, -1, self._views).transpose(0, 1).flatten(1).contiguous()
        product = (matrix @ columns[:, 0])[:, None] if columns.shape[1] == 1 else matrix @ columns
        return product.view(-1, images, self._views).transpose(0, 1).flatten(1)


def _gather(flat: Tensor, places: Tensor) -> Tensor:
    return flat.gather(1, places.expand(len(flat), -1))


def _inverse(rays: np.ndarray, slots: int) -> np.ndarray:
    """repeats × slots: the rays that read each slot, or one past the last ray where none does."""
    order = np.argsort(rays, kind="stable")
    repeat = np.arange(len(rays)) - np.searchsorted(rays[order], rays[order])
    inverse = np.full((repeat.max() + 1, slots), len(rays))
    inverse[repeat, rays[order]] = order
    return inverse
