import pytest
import torch

from pnpbench.scoring.coverage import Coverage, block_coverage_columns

SHAPE = (1, 1, 150, 150)


def covered(truth, samples):
    coverage = Coverage(truth)
    for sample in samples:
        coverage.add(sample[None])
    return tuple(coverage.columns().values())


def normal(count, seed, shape=SHAPE):
    return torch.randn(count, *shape[1:], generator=torch.Generator().manual_seed(seed))


@pytest.mark.parametrize(
    ("spread", "count", "expected"),
    [(1, 47, (0.5, 0.9, 0.95)), (0.5, 500, (0.264, 0.589, 0.673)), (1, 10, (0.5, None, None))],
)
def test_coverage_equals_the_gaussian_closed_form(spread, count, expected):
    truth, samples = 0.5 + normal(1, 0) / 20, 0.5 + spread * normal(count, 1) / 20
    assert covered(truth, samples) == pytest.approx(expected, abs=0.012)


def test_clamping_buys_nothing_and_a_truth_on_the_edge_costs_nothing():
    air = torch.rand(SHAPE, generator=torch.Generator().manual_seed(2)) < 0.22
    centre = torch.where(air, 0, 0.5)
    truth, samples = (centre + normal(1, 0) / 20) * ~air, centre + normal(59, 1) / 20
    clamped = covered(truth, samples.clamp(0, 1))
    assert clamped == covered(truth, samples.clamp(1e-3, 1)) == covered(truth, samples.abs())
    assert clamped == pytest.approx((0.5, 0.9, 0.95), abs=0.012)
    assert covered(torch.zeros(SHAPE), samples.clamp(0, 1)) == (None,) * 3


def test_rounding_to_the_truths_own_levels_buys_nothing():
    truth, samples = ((128 + normal(count, count)).round() / 255 for count in (1, 59))
    assert covered(truth, samples) == pytest.approx((0.5, 0.9, 0.95), abs=0.012)


def test_block_coverage_sees_that_white_noise_is_not_a_smooth_error():
    shape = (1, 3, 320, 320)
    smooth = torch.nn.functional.interpolate(normal(20, 0, (1, 3, 20, 20)), scale_factor=16)
    truth, samples = 0.5 + smooth[:1] / 20, 0.5 + smooth[1:] / 20
    assert list(block_coverage_columns(samples, truth).values()) == pytest.approx(
        [0.9] * 2, abs=0.03
    )
    white = block_coverage_columns(0.5 + normal(19, 1, shape) / 20, truth)
    # The range of 19 normal draws reaches 1.84 of their standard deviation each way.
    assert list(white.values()) == pytest.approx([0.353, 0.092], abs=0.03)
