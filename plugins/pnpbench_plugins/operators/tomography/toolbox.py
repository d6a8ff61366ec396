"""The only module that calls ASTRA, which is GPL-3 and has no wheel for some platforms."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache

import numpy as np
import scipy.sparse
from torch import Tensor

from pnpbench_plugins.operators.tomography.geometry import Folding, Geometry
from pnpbench_plugins.operators.tomography.radon import Radon

ANGLES_AT_ONCE = 8  # ASTRA reserves room for the longest possible ray in every row


@cache
def unavailable() -> str | None:
    try:
        import astra  # noqa: F401
    except (ImportError, OSError) as error:
        return (
            f"ASTRA cannot be imported ({error}): `pip install astra-toolbox`, whose wheels are "
            "for Linux x86-64 and Windows up to Python 3.14, or "
            "`conda install -c conda-forge astra-toolbox`"
        )
    return None


def version() -> str:
    import astra

    return str(astra.__version__)


@contextmanager
def _projector(geometry: Geometry) -> Iterator[int]:
    import astra

    rays = astra.create_proj_geom("parallel", 1.0, geometry.detectors, np.array(geometry.angles))
    grid = astra.create_vol_geom(geometry.height, geometry.width)
    handle = astra.create_projector("linear", rays, grid)
    try:
        yield handle
    finally:
        astra.projector.delete(handle)


def system_matrix(folding: Folding) -> scipy.sparse.csr_matrix:
    """ASTRA's own weights for the base rays."""
    import astra

    base, parts = folding.base, []
    for first in range(0, len(base.angles), ANGLES_AT_ONCE):
        with _projector(
            replace(base, angles=base.angles[first : first + ANGLES_AT_ONCE])
        ) as handle:
            stored = astra.projector.matrix(handle)
            part = astra.matrix.get(stored).astype(np.float32)
            astra.matrix.delete(stored)
        part = part[np.arange(part.shape[0]) % base.detectors < folding.kept_detectors]
        part.eliminate_zeros()
        parts.append(part)
    return scipy.sparse.vstack(parts, "csr").sorted_indices()


class ToolboxRadon(Radon):
    """ASTRA's CPU projector, which stores nothing."""

    def forward(self, x: Tensor) -> Tensor:
        return self._each_plane(x, "FP")

    def adjoint(self, y: Tensor) -> Tensor:
        return self._each_plane(y, "BP")

    def _each_plane(self, planes: Tensor, direction: str) -> Tensor:
        import astra

        with _projector(self.geometry) as handle:
            apply = getattr(astra.OpTomo(handle), direction)
            results = [apply(plane.contiguous().cpu().numpy()) for plane in planes.flatten(0, 1)]
        return planes.new_tensor(np.stack(results)).unflatten(0, planes.shape[:2])
