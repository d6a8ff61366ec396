"""The public sets of photographs."""

from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath
from typing import Any, ClassVar

from pydantic import PositiveInt

from pnpbench import Asset, Image
from pnpbench.io.images import read_image
from pnpbench.model.dataset import Role
from pnpbench_plugins.datasets.shaping import ShapedDataset
from pnpbench_plugins.sources import sources_under


class Photographs(ShapedDataset):
    folder: ClassVar[str]
    split: ClassVar[Role]

    crop: PositiveInt | None = 256
    """The side of a central square to keep."""

    @classmethod
    def assets(cls) -> Sequence[Asset]:
        return sources_under(cls.folder)

    def unavailable(self) -> str | None:
        return next(filter(None, map(Asset.unavailable, self.assets()[: self.limit])), None)

    def role(self) -> Role:
        return self.split

    def validation(self) -> dict[str, Any]:
        return {"name": BSDSVal.name, "crop": self.crop, "grey": self.grey}

    def originals(self) -> Iterator[Image]:
        for asset in self.assets():
            yield Image(PurePosixPath(asset.path).stem, read_image(asset.fetch()))


class Set3c(Photographs):
    """Butterfly, leaves and starfish. Test only."""

    name = "set3c"
    folder = "set3c"
    split = "test"


class CBSD10(Photographs):
    """The first ten images of CBSD68. Test only."""

    name = "cbsd10"
    folder = "cbsd10"
    split = "test"


class BSDSVal(Photographs):
    """The 32 BSDS500 validation images that are not in CBSD68, for choosing settings."""

    name = "bsds-val"
    folder = "bsds/val"
    split = "val"


class BSDSTrain(Photographs):
    """400 BSDS500 images, none of them in CBSD68, for training."""

    name = "bsds-train"
    folder = "bsds/train"
    split = "train"
