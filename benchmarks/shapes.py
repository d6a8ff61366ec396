"""Shapes for `base`, trained for equal times: python benchmarks/shapes.py [MINUTES]"""

import math
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import torch
from torch.utils.flop_counter import FlopCounterMode

from pnpbench import toolkit
from pnpbench_plugins.datasets.photographs import BSDSVal
from pnpbench_plugins.networks.base import DEPTHS, WIDTHS
from pnpbench_plugins.training.base import Base

SHAPES = {
    "shipped": (WIDTHS, DEPTHS),
    "wide": ((64, 112, 160, 192), (1, 1, 1, 1)),
    "deep": ((40, 64, 96, 128), (3, 3, 3, 3)),
    "three levels": ((48, 88, 144), (2, 2, 2)),
}
WARM_UP, TIMED = 4, 16


def train(recipe):
    """The network, and the time at which each step ended."""
    times = []
    with tempfile.TemporaryDirectory() as folder:
        cpu = torch.device("cpu")
        done = recipe.train(Path(folder), math.inf, cpu, lambda *_: times.append(time.monotonic()))
        network = recipe.architecture()
        toolkit.load_strictly(network, toolkit.read_weights(done.weights), done.weights)
    return network, times


@torch.no_grad()
def validation_psnr(network, sigma):
    clean = torch.tensor(np.stack([i.pixels for i in BSDSVal(crop=192, limit=12).images()]))
    noise = torch.randn(clean.shape, generator=torch.Generator().manual_seed(0))
    level = torch.full((len(clean), 1, 1, 1), sigma / 255)
    errors = (network(clean + level * noise, level).clamp(0, 1) - clean).square().mean((1, 2, 3))
    return -10 * errors.log10().mean().item()


def gigaflop(network):
    """With gradients on, since the counter misses the in-place products that replace them."""
    with FlopCounterMode(display=False) as counter:
        network(torch.zeros(1, 3, 256, 256), torch.ones(1, 1, 1, 1))
    return counter.get_total_flops() / 1e9


def trial(widths, depths, seconds):
    # The rate's schedule needs the number of steps beforehand.
    recipe = Base(widths=widths, depths=depths, batch=8, patch=64, steps=WARM_UP + TIMED)
    steps = round(seconds / np.median(np.diff(train(recipe)[1][WARM_UP:])))
    network, times = train(recipe.model_copy(update={"steps": steps}))
    scores = " and ".join(f"{validation_psnr(network, sigma):.2f}" for sigma in (25, 50))
    cost = f"{gigaflop(network):.1f} GFLOP, {steps} steps in {times[-1] - times[0]:.0f} s"
    return f"{cost}, {scores} dB at σ = 25 and 50"


if __name__ == "__main__":
    minutes = float(sys.argv[1]) if sys.argv[1:] else 4
    for name, shape in SHAPES.items():
        print(f"{name}: {trial(*shape, 60 * minutes)}", flush=True)
