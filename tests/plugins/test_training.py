import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.stats
import torch

import pnpbench
from helpers import CPU, as_tensor, photograph, psnr, write_png
from pnpbench import Image, InputError, Recipe
from pnpbench.io.hashing import file_digest
from pnpbench.io.weights import read_metadata, read_weights
from pnpbench.registry import load_registry
from pnpbench_plugins.datasets.photographs import BSDSTrain, Urban100
from pnpbench_plugins.denoisers.base import Base
from pnpbench_plugins.denoisers.lite import GSLite, Lite
from pnpbench_plugins.networks.constructions import potential_gradient
from pnpbench_plugins.pretrained import bundled
from pnpbench_plugins.training import base, proximal, spectral
from pnpbench_plugins.training.curvature import hessian_at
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


def test_a_run_keeps_the_defaults_of_the_release_that_began_it(project):
    old = TINY | {"steps": 3, "lr": 0.001}
    whole = pnpbench.train("lite", "whole", overrides=old)
    pnpbench.train("lite", "parts", minutes=1e-5, overrides=old)
    now = {key: value for key, value in TINY.items() if key != "steps"}
    with pytest.raises(InputError, match="another steps, lr"):
        pnpbench.train("lite", "parts", overrides=now)
    state = torch.load("parts/lite.checkpoint")
    torch.save({k: v for k, v in state.items() if k != "given"}, "parts/lite.checkpoint")
    resumed = pnpbench.train("lite", "parts", overrides=now)
    assert (resumed.step, resumed.steps) == (3, 3)
    torch.testing.assert_close(read_weights(resumed.weights), read_weights(whole.weights))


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
    found, _ = spectral.extremes(spectral.transpose(gradient, x), start, 30)
    torch.testing.assert_close(found, expected, rtol=1e-3, atol=0)


@pytest.mark.parametrize(("denoiser", "channels"), [(Lite, 3), (Base, 3), (Base, 1)])
def test_the_written_out_hessian_equals_autograds(denoiser, channels):
    torch.manual_seed(0)
    network = denoiser().load(channels, CPU).requires_grad_()
    sigma = torch.tensor([0.05, 0.2]).view(2, 1, 1, 1)
    x = as_tensor(photograph(19, 32))[:, :channels] + sigma * torch.randn(2, channels, 19, 32)
    hessian = hessian_at(network, x, sigma)
    gradient = potential_gradient(network, x.requires_grad_(), sigma)
    for v in spectral.unit(torch.randn(2, *x.shape)):
        (expected,) = torch.autograd.grad(gradient, x, v, retain_graph=True)
        torch.testing.assert_close(hessian(v), expected)


@pytest.mark.parametrize("end", [0, 1])
def test_the_proximal_penalty_draws_in_each_end_of_the_spectrum(end):
    network = GSLite().load(3, CPU).requires_grad_()
    clean = as_tensor(photograph(32, 32))
    bounds = {"bound": 9, "low_bound": 0.01} if end == 0 else {"bound": 0.5, "low_bound": 9}
    recipe = proximal.ProxLite(**bounds)

    def reach():
        x, sigma, start = recipe.visited(clean, np.random.default_rng(0))
        return spectral.extremes(hessian_at(network, x, sigma), start, 10)[0][end].abs()

    before = reach()
    recipe.excess(network, clean, np.random.default_rng(0)).backward()
    torch.nn.utils.clip_grad_norm_(network.parameters(), 1e-3)
    torch.optim.SGD(network.parameters(), lr=1).step()
    assert reach() < before - 1e-4


def test_a_teacher_never_stands_in_for_a_users_own_images(project):
    assert proximal.ProxBase().teacher_file() == bundled("base")
    for own in ({"data": "images"}, {"init": bundled("gs-lite")}, {"grey": True}):
        assert proximal.ProxLite(**own).teacher_file() is None
    assert pnpbench.train("prox-lite", overrides=TINY | {"teacher": bundled("lite")}).finished
    with pytest.raises(InputError, match="not a plain denoiser"):
        pnpbench.train("prox-lite", "other", overrides=TINY | {"teacher": bundled("gs-lite")})


def test_bundled_networks_descend_from_the_training_sets_alone():
    clean = {"bsds-train": 399, "urban100": 100, "t91": 91, "fluorescence": 7}
    clean |= {"lidc": 60, "tcga": 10}
    for path in bundled("lite").parent.glob("*.safetensors"):
        metadata = read_metadata(path)
        ancestors = json.loads(metadata["ancestry"])
        for data in (json.loads(metadata["data"]), *(each["data"] for each in ancestors)):
            assert data
            assert {(each["name"], each["images"]) for each in data} <= clean.items(), path.name


def test_train_refuses_the_scene_of_a_test_image(project, data):
    for image in Path("images").iterdir():  # small pictures are dear to search for
        image.unlink()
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


def test_only_bsds_is_repeated_and_at_its_own_scale():
    image = Image("a", as_tensor(photograph(40, 40))[0].numpy())

    def sides(dataset, repeats):
        return [
            view.shape[-1] for view in base.Base(patch=16, repeats=repeats).views(dataset, image)
        ]

    assert sides(BSDSTrain(), 1) == [40, 28]
    assert sorted(sides(BSDSTrain(), 3)) == [28, 40, 40, 40]
    assert sides(Urban100(), 3) == [40]


def test_a_power_of_a_half_weighs_a_patch_by_the_root_of_its_error():
    clean = torch.zeros(1, 3, 8, 8)

    def growth(power):
        small, large = (
            base.Base(power=power).loss(lambda *_, e=e: clean + e, clean, np.random.default_rng(0))
            for e in (1, 3)
        )
        return float(large / small)

    assert (growth(1), growth(0.5)) == pytest.approx((9, 3), rel=0.01)


def test_stripes_cost_a_denoiser_that_keeps_them_whole():
    clean, losses = torch.full((4, 3, 24, 24), 0.5), []
    for share in (0, 0.5):
        rng = np.random.default_rng(0)
        levels = torch.tensor(wide_levels(4, rng)).float().view(-1, 1, 1, 1)
        noise = levels * torch.tensor(rng.standard_normal(clean.shape, np.float32))
        recipe = base.Base(striped=share)
        losses.append(recipe.loss(lambda x, _, n=noise: x - n, clean, np.random.default_rng(0)))
    assert losses[0] == pytest.approx(base.SMALL_ERROR, rel=1e-3)
    assert losses[1] > 1.01 * losses[0]
    assert (clean == 0.5).all()


def test_contrast_waives_the_penalty_that_a_whole_patch_shares():
    def pull(contrast):
        network = GSLite().load(3, CPU)
        recipe = proximal.ProxLite(patch=32, bound=0.5, low_bound=9, contrast=contrast)
        return recipe.excess(network, torch.full((3, 3, 32, 32), 0.5), np.random.default_rng(0))

    assert 0.2 < pull(0.7) / pull(0) < 0.5
