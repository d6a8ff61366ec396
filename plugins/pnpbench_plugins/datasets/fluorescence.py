"""Bright fluorescence micrographs."""

from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath
from typing import Any, Literal

import numpy as np
from PIL import Image as Pillow
from pydantic import Field

from pnpbench import Asset, Image
from pnpbench_plugins.datasets.shaping import ShapedDataset, scaled
from pnpbench_plugins.sources import sources_under


class Fluorescence(ShapedDataset):
    """Long exposures of cells (Hagen et al. 2021), grey, for training and tuning."""

    name = "fluorescence"
    revision = 1

    split: Literal["train", "val"] = "val"
    """7 train or 2 val images."""
    scale: float = Field(default=1.0, gt=0, le=1)
    """Shrinking rids an image of most of its own noise."""
    gamma: float = Field(default=1.0, ge=1, le=4)
    """A power that darkens all but the brightest parts, as a scanning microscope shows them."""

    @classmethod
    def assets(cls) -> Sequence[Asset]:
        return sources_under("fluorescence")

    def _frames(self) -> list[Asset]:
        return sources_under(f"fluorescence/{self.split}")

    def unavailable(self) -> str | None:
        return next(filter(None, map(Asset.unavailable, self._frames())), None)

    def role(self) -> Literal["train", "val"]:
        return self.split

    def validation(self) -> dict[str, Any]:
        shaping = {"crop": self.crop, "scale": self.scale, "gamma": self.gamma}
        return {"name": self.name, "split": "val", **shaping}

    def originals(self) -> Iterator[Image]:
        for asset in self._frames():
            # The palette is only for display: its indices are the intensities.
            with Pillow.open(asset.fetch()) as file:
                pixels = np.asarray(file, np.float32)[None] / 255
            yield Image(PurePosixPath(asset.path).stem, scaled(pixels, self.scale) ** self.gamma)
