import math

import numpy as np
import pytest
import scoringrules
import torch
from torch.nn.functional import avg_pool2d

from pnpbench.scoring.crps import crps, crps_columns, spread_columns
from pnpbench.scoring.thinning import Ensemble


def normal(*shape, seed=0):
    return torch.randn(shape, generator=torch.Generator().manual_seed(seed))


def fair(samples, truth):
    members = samples.double().flatten(1).T.numpy()
    return scoringrules.crps_ensemble(
        truth.double().flatten().numpy(), members, estimator="fair"
    ).mean()


def test_each_side_equals_scoringrules_on_clamped_samples():
    samples, truth = 0.5 + normal(19, 3, 50, 35) / 3, torch.rand(1, 3, 50, 35)
    columns = crps_columns(samples, truth)
    expected = [fair(avg_pool2d(samples.clamp(0, 1), n), avg_pool2d(truth, n)) for n in (1, 4, 16)]
    assert list(columns.values()) == pytest.approx([*expected, np.dot([1, 2, 6], expected)], 1e-5)


@pytest.mark.parametrize("spread", [0.7, 1, 1.5])
def test_it_equals_the_gaussian_closed_form(spread):
    errors = spread * normal(19, 100_000) - normal(1, 100_000, seed=1)
    expected = math.sqrt(2 / math.pi * (1 + spread**2)) - spread / math.sqrt(math.pi)
    assert crps(errors) == pytest.approx(expected, rel=0.007)


def test_a_point_estimate_gets_its_absolute_error_and_a_small_image_no_sum():
    truth = torch.full((1, 1, 8, 8), 0.5)
    estimate = truth + 0.1 * (-1) ** torch.arange(8) + 0.02
    assert crps_columns(estimate, truth) == pytest.approx(
        {"crps_1": 0.1, "crps_4": 0.02, "crps": None}, abs=1e-6
    )


def test_mirrored_samples_flatter_the_fair_estimator_but_not_ours():
    truth, draws = normal(1, 100_000, seed=1), normal(19, 100_000)
    mirrored = torch.stack([draws[:10], -draws[:10]], 1).flatten(0, 1)[:19]
    honest = crps(draws - truth)
    assert fair(mirrored, truth) < 0.99 * honest
    assert crps(mirrored - truth) > honest


@pytest.mark.parametrize("spread", [0.5, 1])
def test_spread_over_error_equals_the_closed_form(spread):
    samples, truth = (
        0.5 + spread * normal(19, 3, 320, 320) / 20,
        0.5 + normal(1, 3, 320, 320, seed=1) / 20,
    )
    expected = spread * math.sqrt(20 / (19 + spread**2))
    assert list(spread_columns(samples, truth).values()) == pytest.approx([expected] * 3, rel=0.05)


@pytest.mark.parametrize(
    ("steps", "chains", "cost", "expected"),
    [
        (190, 1, 1, list(range(0, 190, 10))),
        (19, 1, 10, list(range(19))),
        (2, 32, 1, [*range(10), *range(42, 51)]),
        (18, 1, 1, list(range(18))),
    ],
)
def test_every_chain_is_scored_on_nineteen_evenly_spaced_draws(steps, chains, cost, expected):
    ensemble = Ensemble(100, 100 + steps * chains * cost + cost - 1, 19)
    for step, draws in enumerate(torch.arange(steps * chains).view(steps, chains), 1):
        ensemble.add(draws, 100 + step * chains * cost)
    assert [int(draw) for draw in ensemble.kept] == expected
