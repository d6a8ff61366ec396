"""Between images and channels-last 2×2 groups of pixels, as torch's pixel shuffles order them.

Torch moves the pixels one by one. Moving each pair of neighbours as one integer takes a third of
the time, which shows beside a network in bfloat16.
"""

from typing import Any

import torch
from torch import Tensor

_PAIRS = {2: torch.int32, 4: torch.int64, 8: torch.complex128}


def _paired(x: Tensor) -> Tensor:
    whole = x.contiguous() if x.storage_offset() % 2 == 0 else x.clone().contiguous()
    return whole.view(-1).view(_PAIRS[x.element_size()])


class _Grouping(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, x: Tensor) -> Tensor:
        count, channels, height, width = x.shape
        pairs = _paired(x).view(count, channels, height // 2, 2, width // 2).transpose(2, 3)
        rows = pairs.reshape(count, 2 * channels, -1).mT.contiguous().view(-1).view(x.dtype)
        return rows.view(count, height // 2, width // 2, -1)

    @staticmethod
    def backward(context: Any, pull: Tensor) -> Tensor:
        return from_groups(pull)


class _Ungrouping(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, groups: Tensor) -> Tensor:
        count, height, width, _ = groups.shape
        pairs = _paired(groups).view(count, height, width, -1, 2).permute(0, 3, 1, 4, 2)
        return pairs.contiguous().view(-1).view(groups.dtype).view(count, -1, 2 * height, 2 * width)

    @staticmethod
    def backward(context: Any, pull: Tensor) -> Tensor:
        return to_groups(pull)


def to_groups(x: Tensor) -> Tensor:
    """B×C×H×W to B×H/2×W/2×4C."""
    return _Grouping.apply(x)


def from_groups(groups: Tensor) -> Tensor:
    return _Ungrouping.apply(groups)
