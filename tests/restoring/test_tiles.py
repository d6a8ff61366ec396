import numpy as np
import pytest
from PIL import Image

from frames import bell, blurred, decibels, photons, restored, scene
from pnpbench.restoring import tiles


@pytest.mark.parametrize("seed", range(10))
def test_tiles_are_bounded_and_their_weights_sum_to_one(seed):
    height, width, reach = np.random.default_rng(seed).integers((1, 1, 0), (2500, 2500, 40))
    total, area = np.zeros((height, width)), 0
    for rows, columns, weights in tiles.tiles(height, width, reach):
        total[rows, columns] += weights
        area += weights.size
        assert max(weights.shape) <= tiles.LARGEST + 1
    np.testing.assert_allclose(total, 1, atol=1e-6)
    assert area < 1.45 * total.size


def test_a_tiled_frame_has_no_seam(project, monkeypatch):
    truth = scene(176)[:24].repeat(2, 1)
    counts = photons(40 * blurred(truth, bell()))
    steady = {"kernel": bell(), "alpha": 40, "method": "pip"}
    whole, _ = restored(counts, **steady)
    monkeypatch.setattr(tiles, "LARGEST", 100)
    assert len(tiles.tiles(*counts.shape, 4)) == 2
    tiled, _ = restored(counts, **steady)
    assert decibels(tiled / 40, whole / 40) > 45
    assert np.abs(tiled - whole).mean(0).max() < 0.1 * np.abs(whole - 40 * truth).mean() + 0.3


def test_the_preview_of_a_large_frame_is_small(project):
    restored(photons(np.full((8, 4000), 9.0)), method="raw")
    with Image.open("restored/preview.png") as preview:
        assert preview.width <= 2 * 768
