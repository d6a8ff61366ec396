import numpy as np
import pytest
import scipy.stats
import torch

import pnpbench
from helpers import CPU, as_tensor, photograph, psnr, write_png
from pnpbench import InputError, Recipe
from pnpbench.io.weights import read_weights
from pnpbench.registry import load_registry
from pnpbench_plugins.denoisers.lite import Lite
from pnpbench_plugins.training import spectral
from pnpbench_plugins.training.noise import inverse_gamma_pair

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
