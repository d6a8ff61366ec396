"""The larger bundled denoiser for CT."""

from pnpbench_plugins.denoisers.base import Base
from pnpbench_plugins.pretrained import WeightsFile, bundled


class CTBase(Base):
    """`base` for chest CT, for σ from 2 to 40."""

    name = "ct-base"
    revision = 1

    @classmethod
    def default_weights(cls) -> dict[int, WeightsFile]:
        return {1: bundled(cls.name)}
