import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.stats
import torch

import pnpbench
from helpers import CPU, as_tensor, photograph, psnr, write_png
from pnpbench import InputError, Recipe
from pnpbench.io.hashing import file_digest
from pnpbench.io.weights import read_metadata, read_weights
from pnpbench.registry import load_registry
from pnpbench_plugins.datasets.photographs import BSDSTrain
from pnpbench_plugins.denoisers.lite import Lite
from pnpbench_plugins.training import spectral
from pnpbench_plugins.training.noise import inverse_gamma_pair, wide_levels
from pnpbench_plugins.training.scenes import varied

TINY = {"data": "images", "steps": 2, "batch": 2, "patch": 16, "precision": "float32"}


@pytest.mark.parametrize("name", load_registry().of(Recipe))
def test_every_recipe_trains_weights_that_its_component_loads(project, name):
    recipe, settings = load_registry().of(Recipe)[name], TINY | {"steps": 1, "lr": 0.5}
    if "phd" in name:
        settings["patch"] = 27
        for image in ("a", "b"):
            write_png(f"images/{image}.png", photograph(30, 30))
    if "lanczos_steps" in recipe.model_fields:
        settings |= {"lanczos_steps": 2, "patch": 8}
    trained = pnpbench.train(name, overrides=settings)
    assert trained.finished
    kinds = [entry.cls for entry in load_registry().entries if entry.cls.kind != "recipe"]
    component = next(cls for cls in kinds if cls.name == name.removesuffix("-grey"))
    made = recipe.parse(settings, name)
    loaded = component(weights=trained.weights).load(made.channels, CPU).state_dict()
    torch.manual_seed(0)
    start = made.network().state_dict()
    assert max((loaded[key] - start[key]).abs().max() for key in start) > 0.01
    for file in trained.weights.parent.iterdir():
        file.unlink()  # the full-size ones are hundreds of megabytes


def test_training_learns(project):
    settings = TINY | {"steps": 60, "batch": 4, "sigma_min": 40, "sigma_max": 60}
    denoise = Lite(weights=pnpbench.train("lite", overrides=settings).weights).build(3, CPU)
    clean = as_tensor(photograph(16, 16))
    noisy = clean + 0.2 * torch.randn_like(clean)
    assert psnr(denoise(noisy, 0.2), clean) > psnr(noisy, clean) + 2


def test_time_boxed_training_resumes_to_the_same_weights(project):
    settings = TINY | {"steps": 4}
    whole = pnpbench.train("lite", "whole", overrides=settings)
    steps = []
    while not steps or steps[-1] < 4:
        steps.append(pnpbench.train("lite", "parts", minutes=1e-5, overrides=settings).step)
    assert set(steps) >= {1, 2, 3, 4}
    parts = read_weights(project / "parts" / "lite.safetensors")
    torch.testing.assert_close(parts, read_weights(whole.weights), atol=0, rtol=0)
    with pytest.raises(InputError, match="another lr"):
        pnpbench.train("lite", "parts", overrides=settings | {"lr": 0.1})


def test_inverse_gamma_noise_has_its_distribution():
    noisy, level = inverse_gamma_pair(
        torch.full((1, 1, 80, 80), 0.4), 0.1, np.random.default_rng(0)
    )
    gamma = 1 / float(level)
    law = scipy.stats.invgamma(gamma - 1, scale=gamma * 0.4)
    assert scipy.stats.kstest(noisy.flatten(), law.cdf).pvalue > 0.01


def test_spectral_norms_equal_dense_linear_algebra():
    torch.manual_seed(0)
    matrix, x = torch.randn(48, 48) / 7, torch.randn(2, 3, 4, 4, requires_grad=True)

    def warp(flat):
        return torch.tanh(flat @ matrix)

    def potential(flat):
        return warp(flat).square().sum()

    start, flats = torch.randn_like(x), x.detach().flatten(1)
    norms = spectral.jacobian_norm(warp(x.flatten(1)).view_as(x), x, start, 25)
    jacobians = torch.vmap(torch.func.jacrev(warp))(flats)
    torch.testing.assert_close(norms, torch.linalg.matrix_norm(jacobians, 2), rtol=1e-3, atol=0)
    (gradient,) = torch.autograd.grad(potential(x.flatten(1)), x, create_graph=True)
    hessians = torch.vmap(torch.func.jacrev(torch.func.jacrev(potential)))(flats)
    expected = torch.linalg.eigvalsh(hessians)[:, [0, -1]].T
    found = spectral.hessian_extremes(gradient, x, start, 30)
    torch.testing.assert_close(found, expected, rtol=1e-3, atol=0)


def test_train_refuses_the_scene_of_a_test_image(project, data):
    shutil.copy(data / "bsds" / "train" / "12003.jpg", "images")
    with pytest.raises(InputError, match=r"12003 \(folder\) shows the test image starfish"):
        pnpbench.train("lite", overrides=TINY)
    assert not Path("training").exists()
    assert not any("12003" in asset.path for asset in BSDSTrain.assets())


def test_weights_record_their_data_and_ancestors(project):
    first = pnpbench.train("lite-grey", "first", overrides=TINY).weights
    Path("images/b.png").unlink()
    second = pnpbench.train("lite-grey", "second", overrides=TINY | {"init": first}).weights
    third = pnpbench.train("ct-lite", "third", overrides=TINY | {"init": second}).weights
    metadata = read_metadata(third)
    ancestors = json.loads(metadata["ancestry"])
    assert metadata["recipe"] == "ct-lite"
    assert [record["images"] for record in json.loads(metadata["data"])] == [1]
    assert [record["file"] for record in ancestors] == [file_digest(second), file_digest(first)]
    assert [record["data"][0]["images"] for record in ancestors] == [1, 2]


def test_varied_scenes_stay_in_the_box_and_most_are_untouched():
    patch, rng = as_tensor(photograph(32, 32))[0], np.random.default_rng(0)
    scenes = torch.stack([varied(patch, rng) for _ in range(400)])
    assert 0 <= scenes.min() <= scenes.max() <= 1
    assert 0.5 < np.mean([scene.equal(patch) for scene in scenes]) < 0.75
    assert 0.1 < np.mean([scene.equal(patch.sqrt()) for scene in scenes]) < 0.25
    levels = wide_levels(10_000, rng)
    assert (levels.min(), levels.max()) == pytest.approx((1 / 255, 80), rel=0.02)
    assert np.mean((levels > 5 / 255) & (levels < 100 / 255)) > 0.8
