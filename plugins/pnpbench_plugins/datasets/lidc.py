"""The public sets of CT slices."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from pnpbench import Asset, Image, Role
from pnpbench_plugins.datasets import ct_files, dicom
from pnpbench_plugins.datasets.shaping import ShapedDataset
from pnpbench_plugins.sources import sources_under


class Slices(ShapedDataset):
    """Slices in the window [−1000, 1000] HU. No patient is in two splits."""

    denoiser = "ct-lite"

    split: Role = "test"
    size: int = Field(256, ge=8, le=512)

    @classmethod
    def assets(cls) -> Sequence[Asset]:
        return [asset for asset in sources_under(cls.name) if asset.url]

    def _slices(self) -> list[Asset]:
        return sources_under(f"{self.name}/{self.split}")

    def unavailable(self) -> str | None:
        return next(filter(None, map(Asset.unavailable, self._slices())), None)

    def role(self) -> Role:
        return self.split

    def validation(self) -> dict[str, Any]:
        return {"name": self.name, "split": "val", "size": self.size, "crop": self.crop}

    def originals(self) -> Iterator[Image]:
        for number, asset in enumerate(self._slices(), 1):
            path = asset.fetch()
            units = np.load(path) if path.suffix == ".npy" else dicom.read_dicom(path)[0]
            pixels = ct_files.windowed(units, self.size)
            yield Image(f"{self.split}-{number}", pixels, self.patient(path))

    def patient(self, path: Path) -> str | None:
        """None where each has one slice."""
        return None


class LIDC(Slices):
    """Chest CT from LIDC-IDRI: 5 test, 3 val and 60 train slices, of four patients."""

    name = "lidc"
    revision = 1

    def patient(self, path: Path) -> str:
        return path.name.partition("_")[0]


class TCGA(Slices):
    """Chest CT from several scanners: 8 test, 4 val and 10 train slices, a patient each."""

    name = "tcga"
    revision = 1
