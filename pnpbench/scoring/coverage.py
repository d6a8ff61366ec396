"""How often the chain's intervals hold the truth."""

import torch
from torch import Tensor

from pnpbench.scoring.blocks import Point, pyramid
from pnpbench.scoring.moments import over_chains

LEVELS = (50, 90, 95)
# Only a sample that is clamped can reach a truth on the box's edge, so such places are left out.
MARGIN = 0.5 / 255


class Coverage:
    """The truth is inside a central interval exactly when its rank among the samples is central,
    so no sample need be stored."""

    def __init__(self, truth: Tensor) -> None:
        self.truth = truth
        self.count = 0
        self.below = torch.zeros_like(truth[0], dtype=torch.int32)
        self.above = torch.zeros_like(self.below)

    def add(self, x: Tensor) -> None:
        self.count += len(x)
        mask = torch.empty_like(x, dtype=self.below.dtype)  # adding booleans is twice as slow
        self.below += over_chains(torch.lt(x, self.truth, out=mask))
        self.above += over_chains(torch.gt(x, self.truth, out=mask))

    def columns(self) -> Point:
        return coverage_columns(self.below, self.above, self.count, self.truth[0])


def coverage_columns(below: Tensor, above: Tensor, count: int, truth: Tensor) -> Point:
    """From how many of `count` samples fell below and above the truth in each place."""
    inside = ((truth > MARGIN) & (truth < 1 - MARGIN)).cpu()
    # An exact sampler gives each of the count + 1 ranks alike. The truth takes the stretch from
    # `first` to `last` of them, which ties widen, and is covered by the share that is central.
    first, last = below.cpu()[inside].double(), count + 1 - above.cpu()[inside].double()
    columns: Point = {}
    for level in LEVELS:
        tail = (count + 1) * (100 - level) / 200
        central = last.clamp(tail, count + 1 - tail) - first.clamp(tail, count + 1 - tail)
        known = tail >= 1 and len(central)
        columns[f"coverage_{level}"] = float((central / (last - first)).mean()) if known else None
    return columns


def block_coverage_columns(samples: Tensor, truth: Tensor) -> Point:
    """Of N×C×H×W samples, clamped to the box."""
    columns: Point = {}
    for side, blocks in pyramid(torch.cat([truth, samples.clamp(0, 1)]), (4, 16)):
        true, drawn = blocks[0], blocks[1:]
        covered = coverage_columns((drawn < true).sum(0), (drawn > true).sum(0), len(drawn), true)
        columns[f"coverage_90_{side}"] = covered["coverage_90"]
    return columns
