"""How often the chain's pixel intervals hold the truth, without storing samples."""

import torch
from torch import Tensor

from pnpbench.scoring.moments import over_chains

LEVELS = (50, 90, 95)


class Coverage:
    """The truth is inside a central interval exactly when its rank among the samples is central."""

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

    def columns(self) -> dict[str, float | None]:
        return coverage_columns(self.below, self.above, self.count)


def coverage_columns(below: Tensor, above: Tensor, count: int) -> dict[str, float | None]:
    """From how many of `count` samples fell below and above the truth in each pixel."""
    nearer_end = count - torch.maximum(below, above).cpu().double()
    columns: dict[str, float | None] = {}
    for level in LEVELS:
        # An exact sampler gives each of the count + 1 ranks alike. A rank that straddles the
        # interval's end counts in part, which makes coverage nominal for any count.
        tail = (count + 1) * (100 - level) / 200
        share = float((nearer_end + 1 - tail).clamp(0, 1).mean())
        columns[f"coverage_{level}"] = share if tail >= 1 else None
    return columns
