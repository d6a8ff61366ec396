"""Pictures of a board's estimates. Within an image, all methods share each colour scale."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from pnpbench.io.atomic import replacing
from pnpbench.io.hashing import digest
from pnpbench.io.pictures import heat_map, to_pillow
from pnpbench.report.ranking import Board
from pnpbench.scoring.moments import SCALES
from pnpbench.store.arrays import load_arrays

MOST_METHODS = 8
LARGEST_SIDE = 1024


@dataclass
class Strip:
    caption: str
    pictures: list[tuple[str, str]] = field(default_factory=list)
    """Each one's title and address."""


@dataclass
class Sheet:
    image: str
    scale: float
    """The value at the bright end of the residual and standard deviation maps."""
    strips: list[Strip]


class Gallery:
    def __init__(self, out: Path, public: bool) -> None:
        self.out, self.public = out, public

    def sheets(self, board: Board, most_images: int) -> list[Sheet]:
        rows = board.rows.dropna(subset="arrays")
        if self.public:
            rows = rows[rows["shareable"].fillna(False).astype(bool) & rows["verdict"].isna()]
        order = {entry: place for place, entry in enumerate(board.standings["entry"])}
        rows = rows.sort_values("seed").drop_duplicates(["image_hash", "entry"])
        rows = rows.sort_values("entry", key=lambda entries: entries.map(order))
        groups = list(rows.groupby(["image", "problem"]))[:most_images]
        sheets = (self._sheet(group.head(MOST_METHODS)) for _, group in groups)
        return [sheet for sheet in sheets if sheet]

    def _sheet(self, rows: pd.DataFrame) -> Sheet | None:
        first = rows.iloc[0]
        inputs = load_arrays(Path(first["folder"]), first["inputs"])
        loaded = [
            (row, load_arrays(Path(row["folder"]), row["arrays"])) for _, row in rows.iterrows()
        ]
        found = [(row, arrays) for row, arrays in loaded if arrays]
        if not inputs or not found or len(inputs["truth"]) not in (1, 3):
            return None
        truth, counts = inputs["truth"], inputs["counts"]
        maps = [np.abs(found[0][1]["mean"] - truth), *(a["std"] for _, a in found if "std" in a)]
        scale = float(f"{max(np.quantile(values, 0.99) for values in maps):.2g}")
        given, shown = Strip("The problem"), first["inputs"]
        self._add(given, "Truth", shown, lambda: truth)
        if counts.ndim == 3 and len(counts) in (1, 3):
            white = first["alpha"] if counts.mean() <= first["alpha"] else counts.max()
            self._add(given, "Counts", shown, lambda: counts / white)
        strips = [given]
        for row, arrays in found:
            strip, key = Strip(f"{row['label']} · {row['psnr']:.2f} dB"), [row["cell"], scale]
            self._add(strip, "Estimate", key, partial(np.asarray, arrays["mean"]))
            self._add(strip, "Residual", key, partial(heat_map, arrays["mean"] - truth, scale))
            for size in SCALES:
                if (std := arrays.get("std" if size == 1 else f"std_{size}")) is not None:
                    self._add(strip, f"Std, {size} px", key, partial(heat_map, std, scale))
            strips.append(strip)
        return Sheet(first["image"], scale, strips)

    def _add(self, strip: Strip, title: str, key: object, pixels: Callable[[], np.ndarray]) -> None:
        address = f"gallery/{digest([key, title, self.public])}.webp"
        if not (self.out / address).exists():
            picture = to_pillow(pixels())
            picture.thumbnail((LARGEST_SIDE, LARGEST_SIDE))
            with replacing(self.out / address) as scratch:
                if self.public:
                    picture.save(scratch, "WEBP", quality=85)
                else:
                    picture.save(scratch, "WEBP", lossless=True, method=0, quality=0)
        strip.pictures.append((title, address))
