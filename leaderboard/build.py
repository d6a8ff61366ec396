"""Build index.html and the files beside it from the published rows: python start.py page

The test images may not be shipped, so some boards get a showcase: their own task, run on an image
that may be. Showcases are stored too, and only a missing or stale one is computed.
"""

import sys
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import skimage.data
import tomli_w

import pnpbench

HERE = Path(__file__).resolve().parent
TASKS = HERE.parent / "tasks"
LEVELS = 1024  # an estimate is only looked at, so it is stored no finer than this


class Galaxies(pnpbench.Dataset):
    """A grey corner of the Hubble Deep Field, which is in the public domain."""

    name = "galaxies"
    revision = 1
    shareable = True

    def role(self) -> Literal["test"]:
        return "test"

    def images(self) -> Iterator[pnpbench.Image]:
        pixels = skimage.data.hubble_deep_field()[420:548, 660:788].mean(-1, dtype=np.float32)
        yield pnpbench.Image("galaxies", pixels[None] / 255)


class Showcase(NamedTuple):
    task: str
    dataset: dict[str, Any]
    alpha: list[float]
    only: dict[str, Any] = {}
    header: dict[str, Any] = {}


PHOTOGRAPHS = {"name": "demo", "size": 200, "crop": 128}
STARS = {"name": "point-sources", "count": 1}
SHOWCASES = [
    Showcase("demo", {"name": "demo", "size": 160, "limit": 1}, [20]),
    Showcase(
        "standard",
        PHOTOGRAPHS,
        [10],
        only={"image": "chelsea", "kernel": "levin4"},
        header={"mixed": False},
    ),
    Showcase("cbsd10", PHOTOGRAPHS, [10], {"image": "chelsea", "kernel": "levin4"}),
    Showcase("set3c", PHOTOGRAPHS, [20], {"image": "chelsea"}),
    Showcase("lidc", {"name": "demo-ct"}, [10], {"image": "vertebra"}),
    Showcase("fmd", {"name": "galaxies"}, [20]),
    Showcase("photons", {"name": "galaxies"}, [30], header={"heldout": True, "seed": 0}),
    Showcase("light", STARS, [50, 2000], {"operator": "blur"}),
]


def compute(showcase: Showcase) -> None:
    document = tomllib.loads((TASKS / f"{showcase.task}.toml").read_text("utf-8"))
    document |= {"datasets": [showcase.dataset], "alpha": showcase.alpha, "metrics": ["psnr"]}
    tuned, out = TASKS / f"{showcase.task}.tuned.toml", HERE / showcase.task / "showcase"
    with tempfile.TemporaryDirectory() as folder:
        task = Path(folder, f"{showcase.task}.toml")
        task.write_text(tomli_w.dumps(document | showcase.header), "utf-8")
        rows = pnpbench.run(
            *(task, out),
            only=showcase.only,
            plugins=[Galaxies],
            tuned=tuned if tuned.exists() else None,
            page=False,
        )
    for name in {*rows["arrays"].dropna(), *rows["inputs"].dropna()}:
        _coarsen(out / name)


def _coarsen(path: Path) -> None:
    with np.load(path) as file:
        arrays = dict(file)
    coarse: dict[str, Any] = {k: (v * LEVELS).round() / LEVELS for k, v in arrays.items()}
    if any((coarse[name] != arrays[name]).any() for name in arrays):
        np.savez_compressed(path, **coarse)


if __name__ == "__main__":
    for one in SHOWCASES:
        if one.task in (sys.argv[1:] or [one.task]):
            compute(one)
    print(pnpbench.write_report(HERE, public=True))
