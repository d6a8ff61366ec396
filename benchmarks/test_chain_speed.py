import time
from functools import partial

import pytest
import torch
from measuring import interleaved, peak_megabytes, seconds
from photograph import CPU, DENOISE, PROBLEM, TRUTH, our_chain
from torch.utils.flop_counter import FlopCounterMode

import pnpbench
from pnpbench_plugins.denoisers.base import Base
from pnpbench_plugins.denoisers.lite import Lite
from pnpbench_plugins.networks import compiled
from pnpbench_plugins.networks.precision import has_fast_bfloat16
from pnpbench_plugins.samplers.latent import LatentLangevin
from pnpbench_plugins.samplers.skrock import ReflectedSKROCK

pytestmark = pytest.mark.usefixtures("one_thread")
in_bfloat16 = pytest.mark.skipif(not has_fast_bfloat16(CPU), reason="this CPU emulates bfloat16")

# The denoiser is a stand-in that costs nothing; the real one's memory does not depend on NFE.
CHAIN = """
import torch, pnpbench
counts = torch.poisson(torch.full((3, 256, 256), 2.5))
problem = pnpbench.Problem(counts, pnpbench.make_operator("identity", counts.shape), 5)
pnpbench.solve(problem, "rpnp-ula", denoiser=lambda x, _: x / 2 + 0.25, samples=20, nfe={})
"""


def test_the_denoiser_against_sgemm(benchmark, figure):
    with FlopCounterMode(display=False) as counter:  # it misses the in-place products of inference
        Lite().load(3, CPU)(TRUTH, torch.full((1, 1, 1, 1), 0.1))
    assert benchmark(DENOISE, TRUTH, 0.1).isfinite().all()
    wide, matrix = Lite(precision="float32").build(3, CPU), torch.rand(1024, 1024)
    times = interleaved(30, lite=lambda: wide(TRUTH, 0.1), sgemm=lambda: matrix @ matrix)
    lite, sgemm = counter.get_total_flops() / times["lite"], 2 * 1024**3 / times["sgemm"]
    figure("lite, share of the sgemm rate", "{:.0%} of {:.0f} GFLOPS", lite / sgemm, sgemm / 1e9)


def report_speed(figure, name, ours, theirs):
    times = interleaved(30, ours=lambda: ours(TRUTH, 0.1), theirs=lambda: theirs(TRUTH, 0.1))
    figure(name, "{:.2f}x ({:.0f} ms)", times["theirs"] / times["ours"], 1000 * times["ours"])


@in_bfloat16
def test_the_denoiser_in_bfloat16(figure):
    wide, narrow = (Lite(precision=name).build(3, CPU) for name in ("float32", "bfloat16"))
    assert not torch.equal(wide(TRUTH, 0.1), narrow(TRUTH, 0.1))
    report_speed(figure, "lite, speed in bfloat16", narrow, wide)


@pytest.mark.parametrize("denoiser", [Lite, Base])
def test_compiled_layers_against_onednn(figure, monkeypatch, denoiser):
    if compiled.library() is None:
        pytest.skip("needs Linux, AVX2 and a C compiler")
    ours = denoiser(precision="float32").build(3, CPU)
    monkeypatch.setattr(compiled, "library", lambda: None)
    theirs = denoiser(precision="float32").build(3, CPU)
    assert 0 < (ours(TRUTH, 0.1) - theirs(TRUTH, 0.1)).abs().max() < 1e-5
    report_speed(figure, f"{denoiser.name}, speed with the compiled layers", ours, theirs)


@in_bfloat16
@pytest.mark.parametrize("method", ["latent-langevin", "rpnp-skrock"])
def test_a_whole_chain_in_bfloat16(figure, tmp_path, method):
    options = {"jobs": 0, "page": False, "only": {"method": method, "image": "coffee"}}
    denoiser = "lite" if method == "latent-langevin" else "prox-lite"
    both = [{"name": denoiser, "precision": name} for name in ("float32", "bfloat16")]
    overrides = {"demo.size": 256, "nfe": 300, "denoiser": both}
    rows = pnpbench.run("demo", tmp_path, overrides=overrides, **options).set_index("precision")
    wide, narrow = (rows.loc[name, ["seconds", "psnr", "coverage_90"]] for name in rows.index)
    moved = narrow - wide
    figure(
        f"{method}, speed in bfloat16",
        "{:.2f}x, {:+.3f} dB, coverage {:+.2f} points",
        *(wide["seconds"] / narrow["seconds"], moved["psnr"], 100 * moved["coverage_90"]),
    )


@pytest.mark.parametrize("sampler", [ReflectedSKROCK(), LatentLangevin()], ids=lambda s: s.name)
def test_a_step_against_its_denoiser_calls(figure, sampler):
    inside = []

    def timed(x, level):
        start = time.perf_counter()
        denoised = DENOISE(x, level)
        inside.append(time.perf_counter() - start)
        return denoised

    estimates = our_chain(sampler, timed)
    next(estimates)
    inside.clear()
    whole = seconds(lambda: [next(estimates) for _ in range(200 // sampler.step_cost())])
    assert len(inside) >= 200
    figure(f"{sampler.name}, share outside the denoiser", "{:.1%}", 1 - sum(inside) / whole)


@pytest.mark.parametrize("method", ["rpnp-ula", "rpnp-skrock", "latent-langevin"])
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
        f"{method} + {row['denoiser']}, scoring's added time {metrics} LPIPS",
        "{:.1%} of {:.0f} s",
        *(whole / row["seconds"] - 1, row["seconds"]),
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_solve_against_the_bare_chain(figure):
    """Against the chain's own clock, since two runs differ by more than is to be measured."""
    solve = partial(pnpbench.solve, PROBLEM, "root-langevin", denoiser="base")
    solve(nfe=48)  # it imports ArviZ
    results = []
    whole = seconds(lambda: results.append(solve(nfe=500)))
    assert results[0].diagnostics["nfe"] == 500
    bare = results[0].diagnostics["seconds"]
    figure("solve's added time, root-langevin + base", "{:.1%} of {:.0f} s", whole / bare - 1, bare)


def test_memory_against_the_chains_length(figure):
    short, long = (peak_megabytes(CHAIN.format(nfe)) for nfe in (1000, 10_000))
    assert min(short, long) > 0
    figure("peak memory at 10,000 over 1,000 NFE", "{:.3f} ({:.0f} MB)", long / short, long)
