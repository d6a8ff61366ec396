"""Read noise as a shift of the counts, as the detector has it, against `restore`'s even light.

Both give the counts the same law. They differ in where the scene's box begins. Run it from the
project's root, with the micrographs at hand. It takes a minute.
"""

import warnings
from itertools import product

import numpy as np
import pandas as pd

import pnpbench
from pnpbench_plugins.datasets.fluorescence import Fluorescence

GAMMAS = {"grey background": 1.5, "black background": 4}


def estimates(counts, alpha, noise):
    operator, glow = pnpbench.make_operator("identity", counts.shape), noise**2

    def solved(problem):
        return pnpbench.solve(problem, "root-langevin", nfe=100).mean.numpy()

    yield "shift", solved(pnpbench.Problem(counts, operator, alpha, read_noise=noise))
    lit = solved(pnpbench.Problem((counts + glow).clip(0), operator, alpha + glow))
    yield "light", (lit * (alpha + glow) - glow) / alpha


def rows():
    rng = np.random.default_rng(0)
    for (scene, gamma), alpha, noise in product(GAMMAS.items(), (10, 60), (1, 3)):
        for image in Fluorescence(scale=0.35, crop=128, gamma=gamma).images():
            truth = image.pixels
            counts = rng.poisson(alpha * truth) + rng.normal(0, noise, truth.shape)
            for model, mean in estimates(counts, alpha, noise):
                psnr = -10 * np.log10(np.square(mean.clip(0, 1) - truth).mean())
                yield scene, alpha, noise, model, float(psnr), mean.sum() / truth.sum()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    table = pd.DataFrame(rows(), columns=["scene", "alpha", "noise", "model", "psnr", "flux"])
    print(table.pivot_table(["psnr", "flux"], ["scene", "alpha", "noise"], "model").round(2))
