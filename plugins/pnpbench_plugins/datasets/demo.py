"""Images that come inside installed packages, so that the demos need no download."""

from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from typing import Any

from pydantic import Field

from pnpbench import Image, toolkit
from pnpbench_plugins.datasets import ct_files, dicom
from pnpbench_plugins.datasets.shaping import ShapedDataset, central_crop, shrink

PHOTOGRAPHS = ("astronaut", "chelsea", "coffee")


def _packaged(package: str, path: str) -> Path:
    return Path(str(files(package) / path))


def _sample_image(name: str) -> Path:
    """scikit-image 0.27 moved them."""
    path = _packaged("skimage", f"data/{name}.png")
    return path if path.exists() else _packaged("_skimage2", f"data/{name}.png")


class Demo(ShapedDataset):
    """Three photographs from scikit-image, in the public domain or CC0."""

    name = "demo"
    revision = 1
    shareable = True

    size: int = Field(256, ge=8, le=300)
    """Each one's central square is shrunk to this side."""

    def validation(self) -> dict[str, Any]:
        return {"name": "bsds-val", "crop": self.crop or self.size, "grey": self.grey}

    def originals(self) -> Iterator[Image]:
        for name in PHOTOGRAPHS:
            pixels = toolkit.read_image(_sample_image(name))
            square = central_crop(Image(name, pixels), min(pixels.shape[1:]))
            yield Image(name, shrink(square, self.size, self.size))


class DemoCT(ShapedDataset):
    """The Shepp-Logan phantom from scikit-image, and the CT slice in pydicom's test files."""

    name = "demo-ct"
    revision = 1
    denoiser = "ct-lite"
    shareable = True

    size: int = Field(128, ge=8, le=128)

    def originals(self) -> Iterator[Image]:
        phantom = toolkit.read_image(_sample_image("phantom"))[:1]
        yield Image("phantom", shrink(phantom, self.size, self.size))
        (units,) = dicom.read_dicom(_packaged("pydicom", "data/test_files/CT_small.dcm"))
        yield Image("vertebra", ct_files.windowed(units, self.size))
