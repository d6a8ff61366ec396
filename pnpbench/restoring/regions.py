"""The flux of labelled regions. Neighbouring pixels err together, so its interval needs samples."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from pnpbench.errors import InputError
from pnpbench.io.frames import given_frames

LEAST_SAMPLES = 60
LEVEL = 0.9


class Regions:
    def __init__(self, labels: Any, planes: int, size: tuple[int, ...]) -> None:
        """`labels` is a file or array of whole numbers, with 0 for no region: one plane of the
        scene's size, or one for each of its planes."""
        source = labels if isinstance(labels, str | Path) else "the regions"
        values = given_frames(labels, source).planes()
        if (values != values[:, :1]).any():
            raise InputError(f"{source} is in colour: save each region's number as its grey value")
        if values.shape[2:] != size or len(values) not in (1, planes):
            raise InputError(
                f"{source} has {len(values)} planes of {values.shape[2]}x{values.shape[3]}, and "
                f"the scene has {planes} of {size[0]}x{size[1]}"
            )
        if values.min() < 0 or (values % 1).any() or not values.any():
            raise InputError(
                f"{source} must hold whole numbers above 0 in its regions, and 0 elsewhere"
            )
        self._labels = np.broadcast_to(values[:, 0].astype(np.int64), (planes, *size))
        self.rows: list[dict[str, Any]] = []

    def add(self, plane: int, scene: np.ndarray, deviations: np.ndarray) -> None:
        names, places = np.unique(self._labels[plane].ravel(), return_inverse=True)
        count = len(deviations)
        reach = special.stdtrit(count - 1, (1 + LEVEL) / 2) * (1 + 1 / count) ** 0.5
        for channel, image in enumerate(scene):
            flux, *others = (
                np.bincount(places, x.ravel()) for x in (image, *deviations[:, channel])
            )
            errors = reach * np.std(others, axis=0, ddof=1)
            where = {"plane": plane} if len(self._labels) > 1 else {}
            where |= {"channel": channel} if len(scene) > 1 else {}
            self.rows += [
                {"label": int(name), "flux": total, "low": total - error, "high": total + error}
                | where
                for name, total, error in zip(names, flux, errors, strict=True)
                if name
            ]
