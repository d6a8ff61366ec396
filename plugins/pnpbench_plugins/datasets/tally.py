"""Counting what a dataset will hold, so that too much is refused before any of it is read."""

import math
from pathlib import Path

from pnpbench import toolkit
from pnpbench_plugins.datasets.shaping import ShapedDataset


class Tally:
    """The values that are left after the dataset's `limit`, `crop` and `grey`."""

    def __init__(self, dataset: ShapedDataset, source: Path) -> None:
        self._dataset, self._source = dataset, source
        self._images = self._values = 0

    @property
    def full(self) -> bool:
        return self._images == self._dataset.limit

    def add(self, shape: tuple[int, ...]) -> int:
        """How many of the next N×C×H×W values are kept."""
        count, channels, *sides = shape
        limit, crop = self._dataset.limit, self._dataset.crop
        if limit:
            count = min(count, limit - self._images)
        pixels = math.prod(min(side, crop or side) for side in sides)
        kept = count * (1 if self._dataset.grey else channels) * pixels
        self._images += count
        self._values += kept
        toolkit.check_total(self._values, self._source)
        return kept
