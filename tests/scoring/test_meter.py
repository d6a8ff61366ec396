import contextlib
import math
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import torch
from torch.nn import functional

from helpers import CPU, run, write_plugin, write_task
from pnpbench import Prior
from pnpbench.execution import counting
from pnpbench.scoring import meter
from pnpbench.scoring.meter import Meter, Uncounted
from pnpbench_plugins.denoisers import neural
from pnpbench_plugins.denoisers.lite import Lite, ProxLite

X, KERNELS = torch.rand(1, 4, 32, 32), torch.rand(8, 4, 3, 3)
CONVOLUTION = 2 * 8 * 32 * 32 * 4 * 9


def metered(call):
    with (made := Meter(32 * 32)).counting():
        call()
    return made


def inferring():
    with torch.inference_mode():
        functional.conv2d(X, KERNELS, padding=1)


def in_a_thread():
    (thread := threading.Thread(target=X.exp)).start()
    thread.join()


def swallowing():
    with contextlib.suppress(BaseException):
        X.numpy()


def backward():
    x, pull = X.clone().requires_grad_(), torch.ones(1, 8, 32, 32)
    torch.autograd.grad(functional.conv2d(x, KERNELS, padding=1), x, pull)


@pytest.mark.filterwarnings("ignore:Sparse CSR")
@pytest.mark.parametrize(
    ("call", "expected"),
    [
        (lambda: functional.conv2d(X, KERNELS, padding=1), CONVOLUTION),
        (inferring, CONVOLUTION),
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
    assert metered(call).flop == expected


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: X.numpy(), "outside torch"),
        (lambda: np.sum(np.asarray(X[0, 0])), "outside torch"),
        (lambda: torch.linalg.svd(X), "svd"),
        (swallowing, "outside torch"),
        (in_a_thread, "another thread"),
        (lambda: ThreadPoolExecutor(1).submit(X.exp).result(), "another thread"),
        (lambda: torch.nn.LSTM(32, 4)(X[0]), "rnn"),
    ],
)
def test_work_that_cannot_be_seen_is_named(call, cause):
    with pytest.raises(Uncounted, match=cause):
        metered(call)


def test_a_few_values_may_leave_torch():
    assert metered(lambda: X[0, 0, 0].numpy()).flop == 0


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


HONEST = """
    class Honest(pnpbench.LangevinSampler):
        name = "honest"
        default_denoiser = "exact-mixture"
        nfe: int = 150
        def step(self, x, target, rng):
            return target.reflect(x + self.delta * target.score(x) + self.noise(x, rng))

    class Uneven(Honest):
        name = "uneven"
        def step(self, x, target, rng):
            for _ in range(30 * (target.prior.nfe % 3 == 1)): x.exp()
            return super().step(x, target, rng)

    class Late(Honest):
        name = "late"
        def step(self, x, target, rng):
            for _ in range(30 * (target.progress > 0.6)): x.exp()
            return super().step(x, target, rng)

    class Early(Honest):
        name = "early"
        def posterior(self, problem, prior):
            for _ in range(1000): problem.counts.exp()
            return super().posterior(problem, prior)

    class Mosaic(Honest):
        name = "mosaic"
        def step(self, x, target, rng):
            wide = target.prior_score(torch.cat(list(x), -1)[None])[0]
            score = torch.stack(wide.chunk(len(x), -1)) + target.likelihood_score(x)
            return target.reflect(x + self.delta * score + self.noise(x, rng))

    class Noisy(Honest):
        name = "noisy"
        def init(self, x, target, rng): return x, 0 * x
        def step(self, state, target, rng):
            return super().step(state[0], target, rng), self.normal(state[0], rng)
        def draw(self, state, target, rng):
            return pnpbench.Draw(state[0].clone(), state[0] + state[1] / 9)
"""


def rows_of(methods, out="out"):
    plugin = write_plugin(HONEST, samplers="Honest, Uneven, Late, Early, Mosaic, Noisy")
    task = write_task(methods, dataset=", limit = 1", top='alpha = 10\nmetrics = "psnr"')
    return run(task, out, plugins=[plugin]).set_index("method")


def test_the_steps_that_are_counted_stand_for_the_rest(project, monkeypatch):
    latent = '{ name = "latent-langevin", denoiser = "exact-mixture", nfe = 150 }'
    sampled = rows_of(f'"honest", "uneven", "late", "early", {latent}')["gflop"]
    extra = 1e9 * (sampled - sampled["honest"]) / (3 * 24 * 28)
    assert extra[["uneven", "late", "early"]].tolist() == pytest.approx([1500, 30 * 59, 1000])
    monkeypatch.setattr(counting, "COUNT_ONE_IN", 1)
    monkeypatch.setattr(counting, "MOST_STEPS", 150)
    whole = rows_of(f'"honest", {latent}', "whole")["gflop"]
    assert sampled[whole.index].tolist() == pytest.approx(whole.tolist(), rel=0.01)


def test_images_side_by_side_each_cost_a_call(project):
    rows = rows_of('{ name = ["honest", "mosaic"], chains = 5 }')
    assert rows["nfe"].tolist() == [150, 150]
    assert rows["gflop"]["mosaic"] == pytest.approx(rows["gflop"]["honest"], rel=0.01)


def test_noise_in_a_draws_mean_earns_no_mixing(project):
    rows = rows_of('"honest", "noisy"')
    assert rows[["ess_median", "rhat"]].isna().values.tolist() == [[False] * 2, [True] * 2]
    assert "carries noise" in rows["message"]["noisy"]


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
    monkeypatch.setattr("time.perf_counter", lambda: len(Path("ticks").read_text()))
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


def test_counting_and_warming_up_are_off_the_clock(project, monkeypatch):
    """Counting an operation takes a second here, and nothing else takes any time."""
    now, priced = [0], meter.formula_for

    def slowly(operation):
        now[0] += 1
        return priced(operation)

    monkeypatch.setattr("time.perf_counter", lambda: now[0])
    monkeypatch.setattr(meter, "formula_for", slowly)
    rows = rows_of('"honest", "wiener"')
    assert now[0] > 100
    assert rows["seconds"].tolist() == [0, 0]
    assert (rows["gflop"] > 0).all()
