"""Generated point sources."""

from collections.abc import Iterator

import numpy as np
from pydantic import Field, NonNegativeInt

from pnpbench import Dataset, Image, Role

PIXELS_A_SOURCE = 250
FAINTEST, SKY = 0.03, 0.002


class PointSources(Dataset):
    """Single bright pixels, of peaks spread evenly in their logarithm, on a faint flat sky."""

    name = "point-sources"
    revision = 1
    shareable = True

    count: int = Field(4, ge=1, le=10_000)
    size: int = Field(128, ge=16, le=4096)
    seed: NonNegativeInt = 0
    """Any but 0 makes a validation set."""

    def role(self) -> Role | None:
        return "val" if self.seed else None

    def validation(self) -> dict[str, object]:
        return {"name": self.name, "count": 6, "size": 80, "seed": self.seed + 1}

    def images(self) -> Iterator[Image]:
        for number in range(1, self.count + 1):
            rng, area = np.random.default_rng([self.seed, number]), self.size**2
            pixels = np.full(area, SKY, np.float32)
            places = rng.choice(area, max(1, area // PIXELS_A_SOURCE), replace=False)
            pixels[places] = FAINTEST ** rng.random(len(places))
            yield Image(f"field-{number}", pixels.reshape(1, self.size, self.size))
