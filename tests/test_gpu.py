"""CUDA against the CPU's numbers. `nox -s gpu` runs these on a card; everywhere, they also run on
a pretend one, which checks placement."""

import os
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
import tomli_w
import torch

import pnpbench
from helpers import (
    CPU,
    QUICK_SAMPLER,
    as_tensor,
    numbers,
    photograph,
    relative_error,
    run,
    write_plugin,
    write_task,
)
from pnpbench.chains.checkpoint import Checkpoint
from pnpbench.execution import machine, probing
from pnpbench.io.weights import read_weights, save_weights
from pnpbench.model.method import Method
from pnpbench.registry import load_registry
from pnpbench.scoring.meter import Meter
from pnpbench.solving.core import run_method
from pnpbench_plugins.denoisers import neural
from pnpbench_plugins.denoisers.lite import Lite
from pnpbench_plugins.metrics.lpips import LPIPS
from pnpbench_plugins.operators import ct
from pnpbench_plugins.operators.blur import Blur
from pnpbench_plugins.samplers.root import RootLangevin
from pretend import GPU, pretend_gpu

METHODS = {e.cls.name: e.cls for e in load_registry().entries if issubclass(e.cls, Method)}
SHORT = {"iterations": 2, "inner_iterations": 2, "langevin_steps": 2, "ode_steps": 2, "stages": 3}
SHORT |= {"levels": 2, "samples": 2, "chains": 1}
BLUR = {"name": "blur", "kernel": "box", "size": 3}
OPERATORS = {"tomographic": {"name": "ct", "angles": 12}, "pixelwise": {"name": "identity"}}
TOLERANCE = 2e-3  # float32 sums in another order, through a short chain


@pytest.fixture
def card():
    if fault := probing.fault_of(GPU):
        # Under `nox -s gpu`, skipping would look like passing.
        end = pytest.fail if os.environ.get("PNPBENCH_REQUIRE_GPU") else pytest.skip
        end(f"needs a CUDA GPU ({fault})")
    machine.resolve_device("cuda:0")


@pytest.fixture(params=["card", "pretend"])
def on_gpu(request):
    """A context within which `cuda` can be used."""
    if request.param == "card":
        request.getfixturevalue("card")
    yield nullcontext if request.param == "card" else pretend_gpu
    machine._first_working.cache_clear()


@pytest.fixture
def float32(monkeypatch):
    monkeypatch.setattr(neural, "has_fast_bfloat16", lambda device: False)


@contextmanager
def cpu_noise():
    """CUDA's generator draws other numbers, so chains are given the CPU's."""

    class OnTheCPU(torch._C.Generator):
        def __new__(cls, device=None):
            return super().__new__(cls)

        def __init__(self, device=None):
            pass

    def normal(x, rng):
        return torch.randn(x.shape, generator=rng, dtype=x.dtype, device="cpu").to(x.device)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(torch, "Generator", OnTheCPU)
        patch.setattr(pnpbench.Kernel, "normal", staticmethod(normal))
        yield


def small_task(name):
    cls = METHODS[name]
    own = {key: value for key, value in SHORT.items() if key in cls.model_fields}
    if issubclass(cls, pnpbench.Sampler):
        own["nfe"] = max(12, 4 * cls(**own).step_cost())
    if issubclass(cls, pnpbench.IndependentSampler):
        own["nfe"] = 12
    if name == "phd-net":  # its weights have no download
        torch.manual_seed(0)
        save_weights(Path("random.safetensors"), cls().network(1).state_dict(), {})
        own["weights"] = "random.safetensors"
    operator = next((OPERATORS[need] for need in cls.needs if need in OPERATORS), BLUR)
    task = {"alpha": 10, "metrics": ["psnr", "ssim"], "methods": [{"name": name, **own}]}
    task |= {"operators": [operator], "datasets": [{"name": "folder", "path": "images"}]}
    Path("task.toml").write_text(tomli_w.dumps(task))
    return "task.toml"


@pytest.mark.parametrize("name", METHODS)
def test_every_method_gives_the_cpus_row(on_gpu, project, float32, name):
    compute = partial(run, small_task(name), only={"image": "a"})
    expected = compute("cpu", device="cpu").iloc[0]
    if expected["status"] == "skipped":
        pytest.skip(expected["message"])
    with on_gpu(), cpu_noise():
        found = compute("gpu", device="cuda").iloc[0]
    assert found["status"] == expected["status"] == "ok", found["message"]
    assert found["device"].startswith("cuda")
    assert found["seconds"] > 0
    for column in ("psnr", "ssim", "nfe"):
        assert found[column] == pytest.approx(expected[column], rel=TOLERANCE, abs=TOLERANCE)


def test_restore_gives_the_cpus_picture(on_gpu, project, float32):
    counts = np.random.default_rng(0).poisson(photograph(40, 44)[..., 1] / 10)
    tifffile.imwrite("counts.tif", counts.astype("u2"))
    settings = {"nfe": 12, "size": 3}
    restore = partial(pnpbench.restore, "counts.tif", "box", 25.5, overrides=settings)
    expected = restore(out="cpu", device="cpu")
    with on_gpu(), cpu_noise():
        found = restore(out="gpu", device="cuda")
    assert relative_error(found["mean"], expected["mean"]) < TOLERANCE
    assert relative_error(found["std"], expected["std"]) < 10 * TOLERANCE


def test_a_resumed_chain_ends_as_an_unbroken_one_and_as_on_the_cpu(on_gpu, tmp_path):
    counts = torch.poisson(10 * as_tensor(photograph(24, 28)), torch.Generator().manual_seed(0))
    sampler, denoiser = RootLangevin(nfe=12), Lite(precision="float32")

    def mean(device, **options):
        blur = Blur(kernel="box", size=3).build((3, 24, 28), device)
        problem = pnpbench.Problem(counts.to(device), blur, 10)
        return run_method(problem, sampler, denoiser, 0, **options).mean.cpu()

    def interrupt(share):
        if share > 0.6:
            raise InterruptedError

    def resumed(name):
        checkpoint, shares = Checkpoint(tmp_path / name), []
        checkpoint.seconds = 0
        with suppress(InterruptedError):
            mean(GPU, checkpoint=checkpoint, progress=interrupt)
        found = mean(GPU, checkpoint=Checkpoint(checkpoint.path), progress=shares.append)
        assert shares[0] > 0.6
        return found

    expected = mean(CPU)
    with on_gpu():
        assert resumed("own noise").equal(mean(GPU))
        with cpu_noise():
            assert relative_error(resumed("the CPU's noise"), expected) < TOLERANCE


def test_training_steps_move_the_weights_as_on_the_cpu(on_gpu, project):
    settings = {"data": "images", "steps": 2, "batch": 2, "patch": 16, "precision": "float32"}

    def trained(out, device, **changes):
        weights = pnpbench.train("lite", out, device=device, overrides=settings | changes).weights
        return torch.cat([value.flatten() for _, value in sorted(read_weights(weights).items())])

    start, expected = trained("start", "cpu", lr=1e-12), trained("cpu", "cpu")
    with on_gpu():
        found = trained("gpu", "cuda")
    # Weights are stored in half precision, and Adam's first step is the sign of a gradient.
    assert relative_error(found - start, expected - start) < 0.05


@pytest.mark.parametrize(
    "settings", [{"symmetry": 1}, {"symmetry": 2}, {"symmetry": 8}, {"memory_limit_mb": 0}], ids=str
)
def test_ct_and_its_gradient_repeat_and_equal_the_cpus(on_gpu, monkeypatch, settings):
    pytest.importorskip("astra", reason="ASTRA has no wheel for this platform")
    monkeypatch.setattr(ct, "SMALL_MATRIX_BYTES", 0)
    build = partial(ct.CT(angles=24, **settings).build, (1, 32, 32))
    x = torch.rand(1, 1, 32, 32, generator=torch.Generator().manual_seed(0))

    def work(radon):
        meter = Meter(x.numel())
        with meter.counting() if "symmetry" in settings else nullcontext():  # ASTRA is not counted
            return radon.adjoint(radon.forward(x.to(radon.device))).cpu(), meter.flop

    def gradient(radon):
        leaf = x.to(GPU).requires_grad_()
        return torch.autograd.grad(radon.forward(leaf).square().sum() / 2, leaf)[0].cpu()

    expected, expected_flop = work(build(CPU))
    with on_gpu():
        radon = build(GPU)
        (found, flop), slope = work(radon), gradient(radon)
        assert all(work(radon)[0].equal(found) and gradient(radon).equal(slope) for _ in range(3))
    assert max(relative_error(found, expected), relative_error(slope, expected)) < 1e-4
    if "symmetry" in settings:
        assert flop == pytest.approx(expected_flop)


def test_lpips_equals_the_cpus(on_gpu, data, request):
    from pnpbench_plugins.metrics import lpips

    request.addfinalizer(lpips._network.cache_clear)
    request.addfinalizer(lpips._last.clear)
    pair = [as_tensor(photograph(40, 44, top)) for top in (20, 200)]
    expected = float(LPIPS().score(*pair))
    with on_gpu():
        assert float(LPIPS().score(*(x.to(GPU) for x in pair))) == pytest.approx(expected, 1e-3)


def test_a_tensor_out_of_place_is_noticed(on_gpu):
    with on_gpu():
        x = torch.ones(3, device=GPU)
        assert (x[1:] * torch.tensor(2.0)).cpu().numpy().tolist() == [2, 2]
        with pytest.raises(RuntimeError, match="same device"):
            x[1:] + torch.ones(2)
        with pytest.raises(TypeError, match="numpy"):
            (2 * x).numpy()
        with pytest.raises(RuntimeError, match="generator"):
            torch.randn(3, device=GPU, generator=torch.Generator())


def test_the_builtins_keep_their_contracts(card):
    findings = pnpbench.check(device="cuda")
    assert findings[findings["status"] == "failed"].values.tolist() == []


def test_a_worker_repeats_this_process_and_outlives_a_fault(card, project):
    body = """
        class Stray(pnpbench.Baseline):
            name = "stray"
            def solve(self, problem, prior):
                x = problem.start()
                return x + x.flatten()[torch.tensor([10**9], device=x.device)]
    """
    plugins = [write_plugin(body, baselines="Stray")]
    rows = run(write_task(f'"stray", {QUICK_SAMPLER}'), jobs=1, device="cuda", plugins=plugins)
    assert set(rows[rows["method"] == "stray"]["status"]) == {"failed"}
    here = run(write_task(QUICK_SAMPLER), "here", device="cuda")
    assert set(here["status"]) == {"ok"}
    pd.testing.assert_frame_equal(numbers(rows[rows["method"] != "stray"]), numbers(here))
