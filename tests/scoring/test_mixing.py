import numpy as np
import pytest
import scipy.signal
import torch
from arviz_stats.base import array_stats

from pnpbench.scoring import mixing
from pnpbench.scoring.coverage import Coverage


def ar1(phi, chains, steps, seed=0):
    noise = np.random.default_rng(seed).standard_normal((chains, steps + 500))
    return scipy.signal.lfilter([1], [1, -phi], noise)[:, 500:]


@pytest.mark.parametrize("phi", [-0.3, 0, 0.5, 0.9])
def test_acf_and_ess_equal_the_ar1_closed_forms(phi):
    series = ar1(phi, 4, 50_000)
    np.testing.assert_allclose(mixing.acf(series)[:20], phi ** np.arange(20.0), atol=0.025)
    assert mixing.ess(series) == pytest.approx(series.size * (1 - phi) / (1 + phi), rel=0.08)


@pytest.mark.parametrize(
    ("phi", "chains", "steps"), [(0.2, 1, 1001), (0.8, 4, 500), (0.97, 2, 3000)]
)
def test_acf_ess_and_rhat_equal_arviz(phi, chains, steps):
    series = ar1(phi, chains, steps)
    axes = {"chain_axis": 0, "draw_axis": 1}
    assert mixing.ess(series) == pytest.approx(array_stats.ess(series, method="mean", **axes), 0.02)
    halves = np.concatenate([series[:, : steps // 2], series[:, -(steps // 2) :]])
    # ArviZ refuses a single chain, so that one is split for it.
    theirs, method = (series, "split") if chains > 1 else (halves, "identity")
    assert mixing.split_rhat(series) == pytest.approx(
        array_stats.rhat(theirs, method=method, **axes)
    )
    np.testing.assert_allclose(mixing.acf(series[:1]), array_stats.autocorr(series[0]), atol=1e-9)


def test_rhat_sees_a_drift_and_chains_that_disagree():
    series = ar1(0, 2, 1000)
    assert mixing.split_rhat(series) < 1.01
    assert mixing.split_rhat(series[:1] + np.linspace(0, 4, 1000)) > 1.2
    assert mixing.split_rhat(series + np.array([[0], [2]])) > 1.2
    assert mixing.ess(series + np.array([[0], [2]])) < 20


@pytest.mark.parametrize("value", [0.3, np.nan])
def test_frozen_and_nan_chains_do_not_look_mixed(value):
    series = ar1(0, 2, 100)
    series[1] = value
    assert (mixing.acf(series), mixing.ess(series), mixing.split_rhat(series)) == (None,) * 3


@pytest.mark.parametrize(
    ("spread", "count", "expected"),
    [(1, 47, (0.5, 0.9, 0.95)), (0.5, 1000, (0.264, 0.589, 0.673)), (1, 10, (0.5, None, None))],
)
def test_coverage_equals_the_gaussian_closed_form(spread, count, expected):
    torch.manual_seed(0)
    coverage = Coverage(torch.randn(1, 1, 150, 150))
    for _ in range(count):
        coverage.add(spread * torch.randn(1, 1, 150, 150))
    assert tuple(coverage.columns().values()) == pytest.approx(expected, abs=0.012)
