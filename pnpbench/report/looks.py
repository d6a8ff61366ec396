"""How an entry is told from the others in a chart, and which entries a chart starts with."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from skimage.color import deltaE_ciede2000, rgb2lab

from pnpbench.report.naming import FOR_CRPS

MOST_LINES = 10
_PALETTE = ("#2a78d6", "#eb6834", "#1baf7a", "#c94fa0", "#d9a400", "#8a6fe0", "#22a7c4", "#a9713d")
_LIGHTNESS = (42, 74)  # readable on a light page and on a dark one
_LEAST_CHROMA = 25  # greys look alike as small dots


@dataclass(frozen=True)
class Look:
    """An entry's colour is its method's; namesakes differ by marker and dashes."""

    label: str
    colour: str
    turn: int = 0
    """Its place among its method's entries."""


def method_colours(methods: Iterable[str]) -> dict[str, str]:
    """After the palette, each is the colour that looks least like those before it."""
    names, colours = list(dict.fromkeys(methods)), list(_PALETTE)
    levels = np.arange(32, 240, 12)
    grid = np.stack(np.meshgrid(levels, levels, levels), -1).reshape(-1, 3)
    seen = rgb2lab(grid / 255)
    readable = (seen[:, 0] > _LIGHTNESS[0]) & (seen[:, 0] < _LIGHTNESS[1])
    readable &= np.hypot(seen[:, 1], seen[:, 2]) > _LEAST_CHROMA
    grid, seen = grid[readable], seen[readable]
    taken = rgb2lab(np.array([list(bytes.fromhex(colour[1:])) for colour in colours]) / 255)
    # A plain distance in Lab takes a vivid colour to be far from a duller one of the same hue.
    nearest = np.min([deltaE_ciede2000(seen, colour[None]) for colour in taken], axis=0)
    while len(colours) < len(names):
        best = nearest.argmax()
        colours.append("#{:02x}{:02x}{:02x}".format(*grid[best]))
        nearest = np.minimum(nearest, deltaE_ciede2000(seen, seen[best, None]))
    return dict(zip(names, colours, strict=False))


def looks_of(entries: pd.DataFrame, colours: dict[str, str]) -> list[Look]:
    turns = entries.groupby("family").cumcount()
    return [
        Look(label, colours[family], turn)
        for label, family, turn in zip(entries["label"], entries["family"], turns, strict=True)
    ]


def drawn_entries(ranked: pd.DataFrame) -> pd.DataFrame:
    """The best ten, the best by CRPS and the featured. In a sweep, each method's best settings come
    before any method's second best. A method that is drawn also shows its entry that was tuned for
    CRPS, since its other entry would understate its calibration."""
    turns = ranked.groupby("family").cumcount()
    best = turns.sort_values(kind="stable").index[:MOST_LINES]
    drawn = ranked.index.isin(best) | ranked["featured"]
    leader = (ranked["crps_rank"] == 1) & ~ranked["crps_rank"].duplicated()
    twins = ranked["label"].str.contains(FOR_CRPS) & ranked["family"].isin(ranked["family"][drawn])
    return ranked[drawn | leader | twins]
