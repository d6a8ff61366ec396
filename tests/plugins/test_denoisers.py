import json
from pathlib import Path

import numpy as np
import pytest
import skimage.restoration
import torch
from torch.utils.flop_counter import FlopCounterMode

from helpers import CPU, as_tensor, photograph, problem_for, psnr, run, write_task
from pnpbench import Denoiser, InputError, Prior, Problem
from pnpbench.io.weights import read_metadata
from pnpbench.registry import load_registry
from pnpbench.task.loading import load_task
from pnpbench_plugins.baselines.phdnet import PhDNet
from pnpbench_plugins.datasets.lidc import LIDC
from pnpbench_plugins.datasets.photographs import CBSD10, Set3c
from pnpbench_plugins.denoisers.bm3d import BM3D
from pnpbench_plugins.denoisers.deepinv import DeepInv
from pnpbench_plugins.denoisers.lite import BLite, Lite, LMMOLite
from pnpbench_plugins.denoisers.lmmo import LMMO
from pnpbench_plugins.denoisers.tv import TV
from pnpbench_plugins.networks.constructions import potential_gradient
from pnpbench_plugins.networks.groups import from_groups, to_groups
from pnpbench_plugins.networks.padding import pad_to_multiple
from pnpbench_plugins.networks.phdnet import kernel_spectrum
from pnpbench_plugins.operators.blur import Blur
from pnpbench_plugins.operators.convolution import CircularConvolution
from pnpbench_plugins.pretrained import bundled
from pnpbench_plugins.training.noise import inverse_gamma_pair
from pnpbench_plugins.training.spectral import extremes, jacobian_norm, transpose

CLEAN = as_tensor(photograph(61, 75))


def denoiser(name, **values):
    return load_registry().of(Denoiser)[name](**values)


def noisy(clean, sigma):
    return clean + sigma / 255 * torch.randn(
        clean.shape, generator=torch.Generator().manual_seed(0)
    )


def oracle(data, name, path):
    """Writes the oracle's checkpoint to `path`, and returns its arrays."""
    rng = np.random.RandomState(0)
    state = {
        t["key"]: torch.tensor(t["offset"] + t["scale"] * rng.standard_normal(t["shape"])).float()
        for t in json.loads((data / "oracles" / f"{name}.json").read_text())
    }
    torch.save(state, path)
    return {
        key: torch.tensor(value) for key, value in np.load(data / "oracles" / f"{name}.npz").items()
    }


def assert_matches(value, expected):
    assert (value - expected).abs().max() <= 1e-4 * min(1, expected.abs().max())


@pytest.mark.parametrize("name", ["prox", "gs", "b"])
def test_drunets_match_their_oracles(data, tmp_path, name):
    expected = oracle(data, f"{name}_drunet", tmp_path / "weights.pth")
    component = denoiser(f"{name}-drunet", weights=tmp_path / "weights.pth")
    x, level = expected["x"], expected["level"].float().view(1, 1, 1, 1)
    with torch.no_grad():
        network = component.load(3, CPU)
        assert_matches(network(x, level), expected["network"])
        assert_matches(potential_gradient(network, x, level), expected["grad_g"])
    denoise = component.build(3, CPU)
    assert_matches(denoise(x, float(level)), expected["denoised"])
    assert denoise(x[..., :13, :18], 0.1).shape == (1, 3, 13, 18)


@pytest.mark.parametrize("task", ["paper-cbsd10", "paper-set3c", "paper-denoisers"])
def test_the_papers_tasks_run_on_a_crop_with_the_oracles_weights(data, project, task):
    """Random weights may well diverge; what counts is that every part fits the next."""
    oracle(data, "prox_drunet", project / "weights.pth")
    method = "rpnp-skrock" if task == "paper-cbsd10" else "pnp-mla"
    overrides = {f"{method}.weights": "weights.pth", "crop": 32, "nfe": 20, "burn_in": 0}
    only = {"method": method, "denoiser": "prox-drunet", "kernel": ["levin4"], "alpha": 20}
    if task != "paper-denoisers":
        overrides["limit"], only["kernel"] = 1, "levin1" if task == "paper-set3c" else "levin4"
    rows = run(task, overrides=overrides, only=only)
    assert set(rows["status"]) <= {"ok", "diverged"}
    assert rows["nfe"].tolist() == [20, 20]
    assert rows["delta"][1] > rows["delta"][0]


def test_the_papers_tasks_give_the_step_of_the_authors_script(data):
    """Their δ_L has max(y)/α for max(y), and 2% of α·mean(x) for β."""
    truth = torch.tensor(list(Set3c().images())[1].pixels)[None]
    problem = problem_for(truth, Blur(kernel="levin1"), 20)
    lipschitz = 20 * float(problem.counts.max()) / (0.02 * 20 * float(truth.mean())) ** 2
    multiples = {"rpnp-ula": 1, "ppnp-ula": 1, "rpnp-skrock": 20 * 173, "pnp-mla": 37.5}
    for choice in load_task("paper-set3c", load_registry()).methods[1::2]:
        sampler = choice.component
        expected = multiples.pop(sampler.name) / (lipschitz + (255 / sampler.sigma) ** 2)
        prepared = sampler.prepare(sampler.posterior(problem, Prior(None)))
        assert prepared.delta == pytest.approx(expected, rel=0.03)
    assert not multiples


def test_the_papers_sweep_runs_on_a_crop_with_the_oracles_weights(data, project):
    oracle(data, "prox_drunet", project / "weights.pth")
    overrides = {"weights": "weights.pth", "crop": 32, "limit": 1, "nfe": 4, "burn_in": 0}
    overrides["rpnp-skrock.nfe"] = 20
    rows = run("paper-step-size", overrides=overrides, only={"method": "ppnp-ula"})
    assert set(rows["status"]) <= {"ok", "diverged"}
    assert rows["delta"].max() / rows["delta"].min() == pytest.approx(80 * 1000 / 2)


def test_the_papers_ct_task_runs_on_a_small_slice(data, project):
    """No oracle is grey, so the weights are a new network's."""
    torch.save(denoiser("gs-drunet").network(1).state_dict(), "weights.pth")
    overrides = {"weights": "weights.pth", "lidc.size": 32, "limit": 1, "nfe": 20, "burn_in": 0}
    rows = run("paper-lidc", overrides=overrides).set_index("method")
    assert set(rows["status"]) <= {"ok", "diverged"}
    assert rows["delta"]["rpnp-skrock"].tolist() == pytest.approx([5e-5, 173 * 5e-5])
    assert rows["nfe"].to_dict() == {"rpnp-skrock": 20, "pnp-mla": 20, "fbp": 0}


@torch.no_grad()
def test_phd_net_matches_its_oracle(data, tmp_path):
    expected = oracle(data, "phdnet", tmp_path / "weights.pth")
    method, counts = PhDNet(weights=tmp_path / "weights.pth"), expected["counts"]
    blur = CircularConvolution(expected["kernel"].numpy(), (1, 32, 48), CPU)
    network, transfer = method.load(1, CPU), blur.transfer[None, None]
    alpha = expected["alpha"].float().view(1, 1, 1, 1)
    rho1, rho2 = network.init(kernel_spectrum(transfer, (32, 48)), alpha)
    assert_matches(rho1.flatten(), expected["rho1"])
    assert_matches(rho2.flatten(), expected["rho2"])
    assert_matches(torch.stack(network(counts, transfer, alpha)), expected["stages"])
    colour = Problem(torch.cat([counts.flip(-1), counts, 0 * counts], 1), blur, 10)
    assert_matches(method.solve(colour, Prior(None))[0, 1], expected["stages"][-1, 0, 0])


@pytest.mark.parametrize(
    ("name", "channels", "sigma", "gain"),
    [("ffdnet", 3, 25, 8), ("ffdnet", 1, 25, 6), ("lmmo", 3, 2.55, 1.5)],
)
def test_the_real_published_files_denoise(data, name, channels, sigma, gain):
    clean = CLEAN[:, :channels]
    x = noisy(clean, sigma)
    assert psnr(denoiser(name).build(channels, CPU)(x, sigma / 255), clean) > psnr(x, clean) + gain


def test_lmmo_with_relu_equals_deepinvs_dncnn(tmp_path):
    from deepinv.models import DnCNN

    torch.manual_seed(0)
    theirs, path = DnCNN(pretrained=None).eval(), tmp_path / "dncnn.pth"
    torch.save(theirs.state_dict(), path)
    with torch.no_grad():
        expected = theirs(CLEAN)
    torch.testing.assert_close(
        LMMO(weights=path, activation="relu").build(3, CPU)(CLEAN, 0.1), expected
    )
    torch.testing.assert_close(
        DeepInv(model="dncnn", weights=path).build(3, CPU)(CLEAN, 0.1), expected
    )


@pytest.mark.parametrize(
    ("name", "channels", "gain"),
    [
        *[(name, 3, 7.5) for name in ("lite", "base", "gs-lite", "bm3d")],
        *[(name, 3, 5) for name in ("prox-lite", "prox-base", "lmmo-lite", "tv")],
        *[(name, 1, 5) for name in ("lite", "base", "ct-lite", "bm3d", "tv")],
        *[(name, 1, 5) for name in ("ct-prox-lite", "ct-base", "prox-base")],
    ],
)
def test_denoisers_denoise_at_an_odd_size(name, channels, gain):
    clean = CLEAN[:, :channels]
    x = noisy(clean, 25)
    assert psnr(denoiser(name).build(channels, CPU)(x, 25 / 255), clean) > psnr(x, clean) + gain


def test_b_lite_removes_inverse_gamma_noise():
    x, level = inverse_gamma_pair(CLEAN, 0.05, np.random.default_rng(0))
    assert psnr(BLite().build(3, CPU)(x, float(level)), CLEAN) > psnr(x, CLEAN) + 7


@pytest.mark.parametrize("size", [(1, 1), (2, 35), (17, 16)])
def test_lite_takes_any_size(size):
    flat = torch.full((2, 3, *size), 0.5)
    torch.testing.assert_close(Lite().build(3, CPU)(flat, 0.05), flat, atol=0.03, rtol=0)


@pytest.mark.parametrize("size", [(1, 3, 16, 16), (2, 3, 16, 48), (3, 3, 33, 5)])
def test_lite_gives_the_same_in_place_as_under_autograd(size):
    network, sigma = Lite().load(3, CPU), torch.full((1, 1, 1, 1), 0.2)
    x = torch.rand(size, generator=torch.Generator().manual_seed(0))
    given = x.clone()
    with torch.no_grad():
        in_place = network(given, sigma)
    torch.testing.assert_close(in_place, network(x, sigma))
    assert given.equal(x)


def test_bundled_networks_are_small_and_fully_trained():
    files = list(bundled("lite").parent.glob("*.safetensors"))
    assert len(files) == 13
    for path in files:
        metadata = read_metadata(path)
        assert path.stat().st_size <= (8e6 if "base" in path.name else 2e6)
        assert int(metadata["step"]) == json.loads(metadata["settings"])["steps"]
    with FlopCounterMode(display=False) as counter:
        Lite().load(3, CPU)(torch.rand(1, 3, 256, 256), torch.ones(1, 1, 1, 1))
    assert 1e9 < counter.get_total_flops() <= 2e9


def test_lite_reaches_its_stated_quality(data):
    denoise = Lite().build(3, CPU)
    crops = [torch.tensor(image.pixels)[None] for image in CBSD10().images()]
    assert np.mean([psnr(denoise(noisy(crop, 25), 25 / 255), crop) for crop in crops]) >= 30.7


def test_ct_base_denoises_slices_better_than_its_parent_and_than_ct_lite(data):
    slices = [torch.tensor(image.pixels)[None] for image in LIDC(split="val").images()]

    def quality(name):
        denoise = denoiser(name).build(1, CPU)
        return np.mean([psnr(denoise(noisy(x, 15), 15 / 255), x) for x in slices])

    assert quality("ct-base") > max(quality("base"), quality("ct-lite")) + 0.2


@pytest.mark.parametrize(
    ("name", "channels", "size", "bound"),
    [
        ("prox-base", 3, (61, 75), 1),
        ("ct-prox-lite", 1, (61, 75), 1),
        ("prox-lite", 3, (48, 64), 1),
        ("prox-lite", 3, (61, 75), 1.04),  # at a padded rim, as docs/networks.md says
    ],
)
def test_the_proximal_networks_keep_their_bound(name, channels, size, bound):
    x = noisy(CLEAN[:, :channels, : size[0], : size[1]], 20).requires_grad_()
    sigma = torch.full((1, 1, 1, 1), 20 / 255)
    gradient = potential_gradient(denoiser(name).load(channels, CPU), x, sigma)
    values, _ = extremes(transpose(gradient, x), noisy(0 * x.detach(), 255).flip(-1), 30)
    assert 0.8 < values.abs().max() < bound


@pytest.mark.parametrize(("angle", "period"), [(0, 3), (0, 7), (0.5, 4.3)])
def test_base_lets_stripes_fade_but_by_far_less_than_the_noise(angle, period):
    """Stripes that it kept whole would last for ever in a chain."""
    rows, columns = np.indices((96, 96))
    phase = 2 * np.pi * (rows * np.sin(angle) + columns * np.cos(angle)) / period
    wave, flat = torch.tensor(np.cos(phase)).float(), torch.full((1, 3, 96, 96), 0.5)
    denoise = denoiser("base").build(3, CPU)

    def lost(sigma):
        denoised = denoise(noisy(flat + 0.2 * wave, sigma), sigma / 255)
        return 0.2 - ((denoised - flat) * wave).mean() / wave.square().mean()

    assert 0 < lost(40) < 0.25 * 40 / 255
    assert abs(lost(10)) < 0.25 * 10 / 255


def test_lmmo_lite_keeps_its_bound():
    x, sigma = noisy(CLEAN, 20).requires_grad_(), torch.full((1, 1, 1, 1), 20 / 255)
    start = noisy(0 * CLEAN, 255).flip(-1)
    assert 0.8 < jacobian_norm(2 * LMMOLite().load(3, CPU)(x, sigma) - x, x, start, 30) < 1.05


def test_weights_of_another_construction_are_refused():
    with pytest.raises(InputError, match="gradient-step"):
        Lite(weights=bundled("gs-lite")).build(3, CPU)


def test_bm3d_is_reproducible_and_takes_flat_and_tiny_images():
    denoise, x = BM3D().build(3, CPU), noisy(CLEAN[..., :40, :40], 25)
    assert denoise(x, 0.1).equal(denoise(x, 0.1))
    flat = torch.full((1, 3, 8, 5), 0.5)
    torch.testing.assert_close(denoise(flat, 0.1), flat, atol=0.01, rtol=0)


def test_bm3ds_coarser_variance_grid_denoises_as_well():
    clean = CLEAN[..., :40, :40]
    noisy = clean + 0.2 * torch.randn(clean.shape, generator=torch.Generator().manual_seed(0))
    coarse, fine = (BM3D(variance_grid=side).build(3, CPU)(noisy, 0.2) for side in (16, 32))
    assert not coarse.equal(fine)
    assert psnr(coarse, clean) == pytest.approx(psnr(fine, clean), abs=0.05)


def test_tv_equals_scikit_image():
    x = noisy(CLEAN[:, :1, :24, :31], 25)
    expected = skimage.restoration.denoise_tv_chambolle(x[0, 0].double().numpy(), 0.08, 0, 5000)
    found = TV(strength=0.8, iterations=500).build(1, CPU)(x, 0.1)
    np.testing.assert_allclose(found[0, 0], expected, atol=2e-3)


def test_a_deepinv_denoiser_takes_one_line(project):
    line = 'denoiser = { name = "deepinv", model = ["MedianFilter", "DRUNet", "UNet"] }'
    rows = run(write_task(f'{{ name = "pip", {line} }}'), only={"image": "a"})
    assert rows["status"].tolist() == ["ok", "skipped", "failed"]
    assert "weights = PATH" in rows["message"][1]
    assert "untrained" in rows["message"][2]


def test_a_model_without_weights_is_skipped_with_advice(project):
    methods = '"phd-net", { name = "pnp-mla", denoiser = ["b-drunet", "prox-drunet"] }'
    rows = run(write_task(methods), only={"image": "a"})
    assert rows["status"].tolist() == ["skipped"] * 3
    assert rows["psnr"].isna().all()
    for message, hint in zip(rows["message"], ["p4ip", "inv_gamma", "Prox-DRUNet"], strict=True):
        assert hint in message
        assert "weights = PATH" in message


def test_a_wrong_weights_file_stops_the_run_before_any_compute(project):
    torch.save({"m_head.weight": torch.zeros(64, 2, 3, 3)}, "grey.pth")
    write_task('"wiener", { name = "pip", denoiser = "gs-drunet", weights = "grey.pth" }')
    with pytest.raises(InputError, match=r"grey.pth.*m_head.weight.*\(64, 2, 3, 3\)"):
        run()
    assert not Path("out").exists()


def test_the_authors_lightning_checkpoint_loads_and_equals_deepinvs_gsdrunet(tmp_path):
    state = denoiser("gs-drunet").network(3).state_dict()
    theirs = {key.replace("grad.model.", "grad."): value for key, value in state.items()}
    metrics = {f"{stage}_PSNR.data_range": torch.tensor(1.0) for stage in ("train", "val")}
    torch.save({"epoch": 1, "state_dict": theirs | metrics}, path := tmp_path / "gs.ckpt")
    x = CLEAN[..., :32, :32]
    ours, deepinvs = (
        component.build(3, CPU)(x, 0.1)
        for component in (
            denoiser("gs-drunet", weights=path),
            DeepInv(model="GSDRUNet", weights=path),
        )
    )
    torch.testing.assert_close(ours, deepinvs)
    assert not x.requires_grad


def test_deepinvs_own_weights_option_is_a_file_like_any_other(project):
    from deepinv.models import DnCNN

    options = '{ pretrained = "w.pth", depth = 3, nf = 4 }'
    table = f'{{ name = "deepinv", model = "DnCNN", options = {options} }}'
    write_task(f'{{ name = "pip", iterations = 1, denoiser = {table} }}')
    rows = []
    for _ in range(2):
        torch.save(DnCNN(depth=3, nf=4, pretrained=None).state_dict(), "w.pth")
        rows.append(run(only={"image": "a"}).iloc[0])
    assert [row["status"] for row in rows] == ["ok", "ok"]
    assert rows[0]["weights_hash"] != rows[1]["weights_hash"]
    assert rows[0]["psnr"] != rows[1]["psnr"]


@pytest.mark.parametrize("mode", ["reflect", "replicate"])
def test_padding_equals_torchs_without_its_unordered_backward_pass(mode):
    x = CLEAN[..., :13, :18].clone().requires_grad_()
    padded = pad_to_multiple(x, 8, mode)
    assert padded.equal(torch.nn.functional.pad(x, (0, 6, 0, 3), mode))
    assert "Pad" not in padded.grad_fn.name()


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float32, torch.float64])
@pytest.mark.parametrize("shape", [(2, 3, 4, 6), (1, 1, 2, 2), (1, 3, 6, 2)])
def test_groups_of_pixels_equal_torchs_shuffles_both_ways(dtype, shape):
    torch.manual_seed(0)
    x = torch.randn(1 + np.prod(shape), dtype=dtype)[1:].view(shape).requires_grad_()
    expected = torch.nn.functional.pixel_unshuffle(x, 2).permute(0, 2, 3, 1)
    assert to_groups(x).equal(expected)
    assert from_groups(expected).equal(x)
    if dtype == torch.float64:
        assert torch.autograd.gradgradcheck(lambda x: from_groups(to_groups(x).cumsum(3) ** 2), x)
        assert torch.autograd.gradcheck(lambda x: from_groups(to_groups(x).cumsum(3)), x)
