"""How often a region's interval holds its flux, for docs/restore.md.

python benchmarks/region_coverage.py
"""

import logging
from itertools import product

import numpy as np
import pandas as pd
from scipy import ndimage
from skimage import color, data

import pnpbench

SIDE, BLOCKS = 64, (4, 8, 16)
SCENES = {
    "camera": data.camera()[100:228:2, 180:308:2] / 255,
    "cell": data.cell()[280:472:3, 330:522:3] / 255,
    "galaxies": color.rgb2gray(data.hubble_deep_field()[400:528:2, 400:528:2]),
    "tissue": color.rgb2gray(data.immunohistochemistry()[100:228:2, 100:228:2]),
}
TAPS = np.exp(-0.5 * (np.arange(-4, 5) / 1.5) ** 2)
KERNELS = {"none": None, "gaussian": np.outer(TAPS, TAPS) / TAPS.sum() ** 2}


def blocks():
    """Labels of squares, in a band of rows for each size, and each label's side."""
    labels, sides, top = np.zeros((SIDE, SIDE), int), {}, 0
    for side, height in zip(BLOCKS, (16, 16, 32), strict=True):
        for row, column in product(range(top, top + height, side), range(0, SIDE, side)):
            labels[row : row + side, column : column + side] = label = len(sides) + 1
            sides[label] = side
        top += height
    return labels, sides


def measure(scene, kernel, peak, seed):
    labels, sides = blocks()
    labels, photons = np.rot90(labels, seed), peak * scene / scene.max()
    rate = photons if kernel is None else ndimage.convolve(photons, kernel, mode="reflect")
    counts = np.random.default_rng(seed).poisson(rate)
    found = pnpbench.restore(counts, kernel, out=None, gain=1, regions=labels)
    regions = pd.DataFrame(found["regions"])
    truth = ndimage.sum_labels(photons, labels, regions["label"])
    held = (regions["low"] <= truth) & (truth <= regions["high"])
    return pd.DataFrame({"side": regions["label"].map(sides), "held": held})


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    rows = pd.concat(
        measure(SCENES[scene], KERNELS[kernel], peak, seed).assign(
            scene=scene, kernel=kernel, peak=peak
        )
        for seed, (scene, kernel, peak) in enumerate(product(SCENES, KERNELS, (10, 50, 250)))
    )
    for columns in ("side", "peak", "scene"):
        print(rows.pivot_table("held", "kernel", columns, margins=True).round(3), end="\n\n")
