import pytest
import torch
from measuring import interleaved, peak_megabytes, seconds
from torch.utils.flop_counter import FlopCounterMode

import pnpbench
from pnpbench import Prior, Problem
from pnpbench_plugins.datasets.demo import Demo
from pnpbench_plugins.denoisers.lite import Lite
from pnpbench_plugins.operators.blur import Blur
from pnpbench_plugins.samplers.latent import LatentLangevin
from pnpbench_plugins.samplers.skrock import ReflectedSKROCK

CPU = torch.device("cpu")
TRUTH = torch.tensor(next(Demo().images()).pixels)[None]
BLUR = Blur(kernel="motion").build((3, 256, 256), CPU)
PROBLEM = Problem(torch.poisson(5 * BLUR.forward(TRUTH).clamp_min(0)), BLUR, 5)
DENOISE = Lite().build(3, CPU)

# The denoiser is a stand-in that costs nothing; the real one's memory does not depend on NFE.
CHAIN = """
import torch
from pnpbench import Prior, Problem
from pnpbench.chains import diagnostics, loop
from pnpbench_plugins.operators.identity import Identity
from pnpbench_plugins.samplers.ula import ReflectedULA
truth = torch.full((1, 3, 256, 256), 0.5)
problem = Problem(torch.poisson(5 * truth), Identity().build((3, 256, 256), truth.device), 5)
watch = loop.Watch(truth, lambda mean: dict(psnr=float(mean.mean())))
chain = loop.Chain(ReflectedULA(nfe={}), problem, Prior(lambda x, _: x / 2 + 0.25), 0, watch)
recorder = chain.run()
diagnostics.mixing_columns(chain, recorder), diagnostics.quality_columns(chain, recorder)
"""


def stepper(sampler):
    target, rng = sampler.posterior(PROBLEM, Prior(DENOISE, equivariant=True)), torch.Generator()
    sampler = sampler.prepare(target)
    state = sampler.init(PROBLEM.start(), target, rng)
    return lambda: sampler.draw(sampler.step(state, target, rng), target, rng).sample


def test_the_denoiser_against_sgemm(benchmark, figure):
    with FlopCounterMode(display=False) as counter:
        DENOISE(TRUTH, 0.1)
    assert benchmark(DENOISE, TRUTH, 0.1).isfinite().all()
    matrix = torch.rand(1024, 1024)
    times = interleaved(30, lite=lambda: DENOISE(TRUTH, 0.1), sgemm=lambda: matrix @ matrix)
    lite, sgemm = counter.get_total_flops() / times["lite"], 2 * 1024**3 / times["sgemm"]
    figure("lite, share of the sgemm rate", f"{lite / sgemm:.0%} of {sgemm / 1e9:.0f} GFLOPS")


@pytest.mark.parametrize("sampler", [ReflectedSKROCK(), LatentLangevin()], ids=lambda s: s.name)
def test_a_step_against_its_denoiser_calls(benchmark, figure, sampler):
    step, calls = stepper(sampler), range(sampler.step_cost())
    assert benchmark(step).isfinite().all()
    times = interleaved(15, step=step, calls=lambda: [DENOISE(TRUTH, 0.1) for _ in calls])
    figure(
        f"{sampler.name}, share outside the denoiser", f"{1 - times['calls'] / times['step']:.0%}"
    )


@torch.no_grad()
def test_skrock_against_deepinvs(figure):
    import deepinv

    class Likelihood(deepinv.optim.DataFidelity):
        def grad(self, x, y, physics):
            return 5 * physics.A_adjoint(1 - y / (5 * physics.A(x).clamp_min(0) + 0.02))

    settings = {"step_size": 0.01, "alpha": 1, "inner_iter": 10, "eta": 0.05, "sigma": 20 / 255}
    iterator, prior = deepinv.sampling.SKRockIterator(settings), deepinv.optim.ScorePrior(DENOISE)
    physics = deepinv.physics.BlurFFT(
        (3, 256, 256), torch.tensor(Blur(kernel="motion").taps)[None, None]
    )
    arguments = ({"x": PROBLEM.start()}, PROBLEM.counts, physics, Likelihood(), prior, 0)
    assert iterator(*arguments)["x"].isfinite().all()
    times = interleaved(15, ours=stepper(ReflectedSKROCK()), theirs=lambda: iterator(*arguments))
    figure("rpnp-skrock, speed an NFE over deepinv's", f"{times['theirs'] / times['ours']:.2f}x")


@pytest.mark.parametrize("method", ["rpnp-ula", "rpnp-skrock"])
def test_the_cost_of_diagnostics(figure, tmp_path, method):
    """All of a cell's time outside the method's own clock: moments, curves, metrics and storing."""
    options = {"jobs": 0, "page": False, "only": {"method": method, "image": "coffee"}}
    pnpbench.run("demo", tmp_path / "warm", overrides={"demo.size": 256, "nfe": 30}, **options)
    rows, overrides = [], {"demo.size": 256, "nfe": 1000}
    whole = seconds(
        lambda: rows.append(pnpbench.run("demo", tmp_path, overrides=overrides, **options))
    )
    (row,) = rows[0].to_dict("records")
    assert row["status"] == "ok"
    metrics = "with" if row["lpips"] > 0 else "without"
    figure(
        f"{method}, diagnostics' added time {metrics} LPIPS", f"{whole / row['seconds'] - 1:.1%}"
    )


def test_memory_against_the_chains_length(figure):
    short, long = (peak_megabytes(CHAIN.format(nfe)) for nfe in (1000, 10_000))
    assert min(short, long) > 0
    figure("peak memory at 10,000 over 1,000 NFE", f"{long / short:.3f} ({long:.0f} MB)")
