"""A tiny problem and prior. The released checkpoint was made on them."""

import torch

from helpers import CPU
from pnpbench import Prior, Problem
from pnpbench.scoring.history import Watch
from pnpbench_plugins.operators.identity import Identity

SHAPE = (1, 8, 9)
PROBLEM = Problem(torch.full((1, *SHAPE), 5.0), Identity().build(SHAPE, CPU), 10)
WATCH = Watch(torch.full((1, *SHAPE), 0.5), lambda mean: {"psnr": float(mean.mean())})


def prior():
    return Prior(lambda x, _: 0.25 + x / 2 + x.roll(1, -1) / 100, equivariant=True)
