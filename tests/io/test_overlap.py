import numpy as np
import pytest
import skimage.data
from PIL import Image

from pnpbench.io.overlap import overlaps
from pnpbench_plugins.datasets.lidc import LIDC, TCGA

SCENES = [Image.fromarray(getattr(skimage.data, n)()) for n in ("astronaut", "chelsea", "coffee")]


def pixels(image):
    return np.atleast_3d(np.float32(image) / 255).transpose(2, 0, 1)


@pytest.mark.parametrize("seed", range(9))
def test_a_cropped_rescaled_and_turned_copy_is_found_either_way(seed):
    rng, scene = np.random.default_rng(seed), SCENES[seed % 3]
    size = (rng.uniform(0.4, 1, 2) * scene.size).astype(int)
    corner = (rng.random(2) * (scene.size - size)).astype(int)
    copy = scene.crop((*corner, *(corner + size)))
    copy = copy.resize(tuple((size * rng.uniform(0.4, 1.5)).astype(int)))
    copy = copy.transpose(seed % 7).convert("L" if seed % 2 else "RGB")
    scenes = [pixels(scene) for scene in SCENES]
    assert overlaps([pixels(copy)], scenes) == [(0, seed % 3)]
    assert overlaps(scenes, [pixels(copy)]) == [(seed % 3, 0)]


def test_other_parts_of_a_scene_and_lookalike_edges_are_not_copies():
    whole, rng = pixels(SCENES[2]), np.random.default_rng(0)
    assert overlaps([whole[..., :300]], [whole[..., 300:]]) == []
    horizons = [0.3 + 0.4 * (np.arange(99) > 50) + rng.normal(0, 0.02, (1, 99, 99)) for _ in "ab"]
    assert overlaps([np.float32(horizons[0])], [np.float32(horizons[1])]) == []


def test_a_tiny_or_flat_image_is_known_by_its_values():
    flat = [np.full((1, 8, 8), level, np.float32) for level in (0.2, 0.4)]
    assert overlaps(flat, flat[1:]) == [(1, 0)]


def test_patients_are_told_apart(data):
    train = [image.pixels for image in TCGA(split="train").images()]
    test = [image.pixels for cls in (LIDC, TCGA) for image in cls().images()]
    assert (len(train), len(test)) == (10, 13)
    assert overlaps([*train, test[7][:, 30:200, 50:230]], test) == [(10, 7)]
