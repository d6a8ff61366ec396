"""`restore` on FMD with no calibration, for docs/restore.md: python benchmarks/restore_fmd.py

A number as the argument keeps that many of each scene's four captures.
"""

import json
import logging
import sys
import tempfile
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd
import tifffile
from scipy import ndimage

import pnpbench
from pnpbench_plugins.datasets.fmd import FMD, WHITE

WIDTHS = np.arange(0.5, 6, 0.25)


def measure(frame, reference):
    """The blur's width is the best for each frame, chosen with the reference in hand."""

    def psnr(estimate):
        return -10 * np.log10(np.square(estimate.clip(0, WHITE) / WHITE - reference).mean())

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.save(folder / "frame.npy", frame)
        pnpbench.restore(folder / "frame.npy", out=folder, gain="auto")
        record = json.loads((folder / "settings.json").read_text())
        return {
            "raw": psnr(frame),
            "best blur": max(psnr(ndimage.gaussian_filter(frame, width)) for width in WIDTHS),
            "restore": psnr(tifffile.imread(folder / "restored.tif")),
            "flux": record["planes"][0]["flux"],
            **record["cameras"][0],
        }


def rows(captures):
    for scene, group in groupby(FMD().images(), lambda image: image.group):
        images = list(group)
        own, reference = images[0].measurement, images[0].pixels[0]
        gain = WHITE * (1 - own.black) / own.alpha
        frames = [
            (WHITE * own.black + gain * (image.measurement.counts[0] - own.background)).round()
            for image in images
        ]
        kind = "wide-field" if "WideField" in scene else "scanning"
        chosen = [(kind, frame, gain) for frame in frames[:captures]]
        for part, frame, fitted in [*chosen, (f"{kind}, mean of 4", np.mean(frames, 0), gain / 4)]:
            row = measure(frame, reference)
            yield {"part": part, "scene": scene, **row, "gain / fitted": row["gain"] / fitted}


if __name__ == "__main__":
    logging.disable()
    table = pd.DataFrame(rows(int(sys.argv[1]) if sys.argv[1:] else 4))
    print(table.groupby(["part", "scene"]).mean().round(2).to_string())
    print(table.groupby("part")[["raw", "best blur", "restore"]].mean().round(2).to_string())
