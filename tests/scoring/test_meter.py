import math
from pathlib import Path

import numpy as np
import pytest
import torch
from torch.nn import functional

from helpers import CPU, run, script_time, write_plugin, write_task
from pnpbench import Prior
from pnpbench.chains.clock import Clock
from pnpbench.chains.loop import Chain
from pnpbench.scoring import meter as metering
from pnpbench.scoring.meter import Meter
from pnpbench_plugins.denoisers import neural
from pnpbench_plugins.denoisers.lite import Lite, ProxLite
from pnpbench_plugins.samplers.latent import LatentLangevin
from pnpbench_plugins.samplers.ula import ReflectedULA
from toy import PROBLEM, WATCH

X, KERNELS = torch.rand(1, 4, 32, 32), torch.rand(8, 4, 3, 3)
CONVOLUTION = 2 * 8 * 32 * 32 * 4 * 9


def metered(call):
    with (meter := Meter(32 * 32)).counting():
        call()
    return meter


def backward():
    x, pull = X.clone().requires_grad_(), torch.ones(1, 8, 32, 32)
    torch.autograd.grad(functional.conv2d(x, KERNELS, padding=1), x, pull)


@pytest.mark.filterwarnings("ignore:Sparse CSR")
@pytest.mark.parametrize(
    ("call", "expected"),
    [
        (lambda: functional.conv2d(X, KERNELS, padding=1), CONVOLUTION),
        (backward, 2 * CONVOLUTION),
        (lambda: torch.fft.irfft2(torch.fft.rfft2(X)), 2 * 2.5 * X.numel() * math.log2(1024)),
        (lambda: X[0, 0] @ X[0, 1, :, :5], 2 * 32 * 32 * 5),
        (lambda: torch.eye(32).to_sparse_csr() @ X[0, 0, :, :5], 2 * 32 * 5),
        (lambda: torch.eye(32).to_sparse_csr() @ X[0, 0, 0], 2 * 32),
        (lambda: (X * 2).exp_().sum(), 3 * X.numel()),
        (lambda: X.flip(-1).mT.contiguous().bfloat16().clone(), 0),
    ],
)
def test_operations_cost_what_the_textbook_says(call, expected):
    meter = metered(call)
    assert (meter.flop, meter.uncounted) == (expected, None)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: X.numpy(), "outside torch"),
        (lambda: np.sum(np.asarray(X[0, 0])), "outside torch"),
        (lambda: torch.linalg.svd(X), "svd"),
        (lambda: X[0, 0, 0].numpy(), None),
    ],
)
def test_work_that_cannot_be_seen_is_named(call, cause):
    found = metered(call).uncounted
    assert cause in found if cause else found is None


@pytest.mark.parametrize("denoiser", [Lite, ProxLite])
def test_a_networks_count_does_not_depend_on_the_machine(denoiser, monkeypatch):
    def count(precision):
        denoise = denoiser(precision=precision).build(3, CPU)
        return metered(lambda: denoise(X[:, :3], 0.1)).flop

    packed = [count("float32"), count("bfloat16")]
    monkeypatch.setattr(neural, "freeze", lambda network: None)
    assert packed == pytest.approx([count("float32")] * 2, rel=2e-3)
    passes = 2 if denoiser is ProxLite else 1
    assert packed[0] == pytest.approx(passes * 1.9e9 / 64, rel=0.04)


class Uneven(ReflectedULA):
    def step(self, x, target, rng):
        for _ in range(3 * (target.prior.nfe % 3 == 1)):
            functional.conv2d(X, KERNELS, padding=1)  # a network of its own, never charged
        return super().step(x, target, rng)


@pytest.mark.parametrize("sampler", [ReflectedULA(), LatentLangevin(), Uneven()])
def test_the_steps_that_are_counted_stand_for_the_rest(sampler, monkeypatch):
    def gflop():
        prior = Prior(lambda x, _: 0.25 + x / 2 + 0 * functional.conv2d(X, KERNELS).sum())
        chain = Chain(sampler.model_copy(update={"nfe": 150}), PROBLEM, prior, 0, WATCH)
        chain.run()
        return chain.work_columns()["gflop"]

    sampled = gflop()
    monkeypatch.setattr(metering, "COUNT_ONE_IN", 1)
    assert sampled == pytest.approx(gflop(), rel=1e-3)


def test_fractions_of_a_call_add_up_and_phd_net_pays_for_each_channel(project):
    plugin = write_plugin(
        """
        class Half(pnpbench.Baseline):
            name = "half"
            calls: int = 1
            def solve(self, problem, prior):
                for _ in range(self.calls): prior.charge(0.5)
                return torch.from_numpy(problem.start().numpy())
        """,
        baselines="Half",
    )
    task = write_task('{ name = "half", calls = [1, 4] }, "phd-net-lite"', dataset=", limit = 1")
    rows = run(task, plugins=[plugin])
    assert rows["nfe"].tolist() == [1, 2, 24]
    assert rows["gflop"].isna().tolist() == [True, True, False]
    assert "outside torch" in rows["gflop_note"][0]
    with pytest.raises(ValueError, match="cannot charge"):
        Prior(None).charge(-1)


def test_loading_and_the_operators_norm_are_off_the_clock(project, monkeypatch):
    """Time passes only where the plugin says so."""
    script_time(monkeypatch, lambda: len(Path("ticks").read_text()))
    Path("ticks").touch()
    plugin = write_plugin(
        """
        def tick(count): Path("ticks").write_text(Path("ticks").read_text() + "." * count)
        class SlowMap(pnpbench.LinearMap):
            def forward(self, x): return tick(1) or x
            def adjoint(self, y): return y
        class Slow(pnpbench.Operator):
            name = "slow"
            def build(self, shape, device): return SlowMap(shape, device)
        class Loads(pnpbench.Baseline):
            name = "loads"
            def load_networks(self, channels, device): return tick(1000) or 0.5
            def solve(self, problem, prior):
                tick(7)
                return problem.counts * prior.networks / problem.operator.norm
        """,
        baselines="Loads",
        operators="Slow",
    )
    Path("task.toml").write_text(
        'alpha = 5\ndatasets = { name = "folder", path = "images" }\n'
        'operators = "slow"\nmethods = "loads"'
    )
    assert run(plugins=[plugin])["seconds"].tolist() == [7, 7]


@pytest.mark.parametrize(("toll", "seconds"), [(0.125, 0.625), (5, 0.1)])
def test_counting_is_refunded_up_to_nine_tenths_of_the_time(monkeypatch, toll, seconds):
    now = [0.0]
    script_time(monkeypatch, lambda: now[0], toll)
    clock = Clock(CPU)
    with clock.running(Meter(X.numel())):
        X.neg().exp().sqrt()
        now[0] += 1
    assert clock.read() == pytest.approx(seconds)
