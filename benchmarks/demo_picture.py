"""Draw the README's picture of the demo: python benchmarks/demo_picture.py results/demo"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

IMAGES, METHODS = ("astronaut", "chelsea"), ("rpnp-skrock", "latent-langevin")
BRIGHTEST_STD = 0.16

folder = Path(sys.argv[1])
rows = pd.read_parquet(folder / "results.parquet").set_index(["image", "method"])
figure = Figure(figsize=(9.8, 4.15), layout="constrained")
figure.get_layout_engine().set(w_pad=0.01, h_pad=0.01, wspace=0, hspace=0)
for image, axes in zip(IMAGES, figure.subplots(len(IMAGES), 5), strict=True):
    last = rows.loc[image, METHODS[-1]]
    inputs = np.load(folder / last["inputs"])
    panels = {
        "Truth": inputs["truth"],
        f"Counts, α = {last['alpha']:g}": inputs["counts"] / last["alpha"],
        **{name: np.load(folder / rows.loc[image, name]["arrays"])["mean"] for name in METHODS},
    }
    pictures = {title: pixels.transpose(1, 2, 0).clip(0, 1) for title, pixels in panels.items()}
    pictures["Its standard deviation"] = np.load(folder / last["arrays"])["std"].mean(0)
    for axis, (title, picture) in zip(axes, pictures.items(), strict=True):
        axis.imshow(picture, cmap="inferno", vmin=0, vmax=BRIGHTEST_STD)
        axis.set_axis_off()
        if image == IMAGES[0]:
            axis.set_title(title, fontsize=10)
figure.savefig(Path(__file__).parents[1] / "docs" / "demo.jpg", dpi=100, pil_kwargs={"quality": 90})
