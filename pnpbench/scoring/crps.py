"""The continuous ranked probability score of block means, and spread against error."""

import math

import torch
from torch import Tensor

from pnpbench.scoring.blocks import Point, pyramid

# Errors of block means on photographs fall about as these rise, so each side gets a like share.
WEIGHTS = {1: 1, 4: 2, 16: 6}
RUNS = (2, 6)  # lengths of the runs of samples whose means show anticorrelation


def crps_columns(samples: Tensor, truth: Tensor) -> Point:
    """Of N×C×H×W samples, clamped to the box. One sample is a point estimate."""
    errors = samples.clamp(0, 1) - truth
    by_side = {side: crps(blocks.flatten(1)) for side, blocks in pyramid(errors)}
    whole = by_side.keys() == WEIGHTS.keys()
    return {
        **{f"crps_{side}": value for side, value in by_side.items()},
        "crps": sum(WEIGHTS[side] * value for side, value in by_side.items()) if whole else None,
    }


def crps(errors: Tensor) -> float:
    """mean|eᵢ| − Σᵢⱼ|eᵢ − eⱼ|/(2n(n − 1)) over the n rows, averaged over the columns.

    Dividing by n − 1 and not n takes out the chance error of so few samples, which makes the
    score fair. Anticorrelated samples have less of that error, and get only their share back.
    """
    count, distance = len(errors), _mean(errors.abs())
    if count == 1:
        return distance
    pairs = sum(
        (count - lag) * _mean((errors[lag:] - errors[:-lag]).abs_()) for lag in range(1, count)
    )
    return distance - pairs / count**2 * (1 + _chance_share(errors) / (count - 1))


def spread_columns(samples: Tensor, truth: Tensor) -> Point:
    """The samples' spread over the error of their mean, which is 1 for exact draws."""
    columns: Point = {}
    for side, errors in pyramid(samples.clamp(0, 1) - truth):
        centre = errors.mean(0)
        variance = _mean((errors - centre).square_()) * (len(errors) + 1) / (len(errors) - 1)
        error = _mean(centre.square())
        columns[f"spread_error_{side}"] = math.sqrt(variance / error) if error else None
    return columns


def _chance_share(errors: Tensor) -> float:
    """The variance of the mean of a run of samples, as a share of what independent ones have.

    It is 1 unless it lies three standard errors below that.
    """
    count, places = errors.shape
    centred = errors - errors.mean(0)
    if not (variance := _mean(centred.square()) * count / (count - 1)):
        return 1.0
    sums = torch.cat([torch.zeros_like(centred[:1]), centred.cumsum(0)])
    shares = [
        _mean((sums[run:] - sums[:-run]).square_()) / (run * (1 - run / count) * variance)
        + 3 * math.sqrt(4 * run / (3 * count * places))
        for run in RUNS
        if 2 * run <= count
    ]
    return min([1.0, *shares])


def _mean(x: Tensor) -> float:
    return float(x.mean())
