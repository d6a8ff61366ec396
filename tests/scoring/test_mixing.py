import numpy as np
import pytest
import scipy.signal
import torch
from arviz_stats.base import array_stats

from pnpbench.scoring import mixing
from pnpbench.scoring.panel import Panel


def ar1(phi, chains, steps, seed=0):
    noise = np.random.default_rng(seed).standard_normal((chains, steps + 500))
    return scipy.signal.lfilter([1], [1, -phi], noise)[:, 500:]


@pytest.mark.parametrize("phi", [-0.3, 0, 0.5, 0.9])
def test_acf_and_ess_equal_the_ar1_closed_forms(phi):
    series = ar1(phi, 4, 25_000)
    np.testing.assert_allclose(mixing.acf(series)[:20], phi ** np.arange(20.0), atol=0.03)
    expected = series.size * min(1, (1 - phi) / (1 + phi))
    assert mixing.measure(series).ess == pytest.approx(expected, rel=0.1)
    assert mixing.measure(series).ess <= series.size


def test_the_tails_count_where_they_mix_worse_than_the_bulk():
    series = ar1(0, 4, 2000) * np.exp(ar1(0.99, 4, 2000, seed=1) / 7)
    tail = array_stats.ess(series, method="tail", prob=(0.05, 0.95))
    assert mixing.measure(series).ess == tail < 0.2 * array_stats.ess(series)


def test_rhat_sees_a_drift_and_chains_that_disagree_in_place_or_width():
    series = ar1(0, 2, 1000)
    assert mixing.measure(series).rhat < 1.01
    assert mixing.measure(series[:1] + np.linspace(0, 4, 1000)).rhat > 1.2
    assert mixing.measure(series * np.array([[1], [5]])).rhat > 1.2
    apart = mixing.measure(series + np.array([[0], [2]]))
    assert apart.rhat > 1.2
    assert apart.ess < 20


def test_a_history_that_flips_to_and_fro_scores_as_one_that_creeps():
    assert mixing.measure(ar1(-0.9, 1, 20_000)).ess == pytest.approx(20_000 / 19, rel=0.2)
    for jitter in (0, 0.05):
        flipping = mixing.measure((-1.0) ** np.arange(40) + jitter * ar1(0, 1, 40))
        assert flipping.rhat > 1.3


@pytest.mark.parametrize("value", [0.3, np.nan])
def test_frozen_and_nan_chains_do_not_look_mixed(value):
    series = ar1(0, 2, 100)
    series[1] = value
    assert (mixing.acf(series), mixing.measure(series)) == (None, None)


def test_the_panel_follows_true_block_means_in_bounded_memory():
    samples = torch.rand(300, 2, 3, 18, 35, generator=torch.Generator().manual_seed(0))
    panel = Panel(samples[0], capacity=12_000)
    for sample in samples:
        panel.add(sample)
    assert panel.buffer.numel() <= 12_000
    assert panel.stride == 8
    series = iter(panel.series())
    for side, count in ((1, 48), (4, 16), (16, 6)):
        blocks = torch.nn.functional.avg_pool3d(samples[::8], (1, side, side)).flatten(2)
        for _ in range(count):
            distances = (blocks - torch.tensor(next(series)).T[..., None]).abs().amax((0, 1))
            assert distances.min() < 1e-6
    assert next(series, None) is None
