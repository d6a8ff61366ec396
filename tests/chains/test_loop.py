from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytest
import torch

from helpers import CPU
from pnpbench import Diverged, Prior, Sampler
from pnpbench.chains.checkpoint import Checkpoint
from pnpbench.scoring.running import curve_points
from pnpbench.scoring.traces import Traces
from pnpbench_plugins.samplers.latent import LatentLangevin
from pnpbench_plugins.samplers.skrock import ReflectedSKROCK
from pnpbench_plugins.samplers.ula import ProjectedULA, ReflectedULA
from toy import PROBLEM, SHAPE, WATCH, Followed, prior


def scripted(samples, **settings):
    """A chain that visits the given steps × chains × C×H×W samples."""

    class Scripted(Sampler):
        def step(self, x, target, rng):
            target.prior.denoise(x, 0.1)
            return samples[target.prior.nfe // len(x) - 1]

    sampler = Scripted(nfe=len(samples) * samples.shape[1], chains=samples.shape[1], **settings)
    return Followed(sampler, PROBLEM, prior(), 0, WATCH)


def quality(chain):
    chain.run()
    return chain.quality


def noise(steps, chains=1):
    return torch.rand(steps, chains, *SHAPE, generator=torch.Generator().manual_seed(0))


def test_burn_in_leaves_the_start_out_and_moments_are_exact():
    samples = noise(100, chains=2)
    samples[:30] += 50
    recorder = scripted(samples, burn_in=0.3).run()
    kept = samples[30:].flatten(0, 1)
    torch.testing.assert_close(recorder.mean(), kept.mean(0))
    for scale, std in recorder.moments.stds().items():
        blocks = kept[..., : 8 // scale * scale, : 9 // scale * scale]
        blocks = blocks.unflatten(-1, (-1, scale)).unflatten(-3, (-1, scale)).mean((-3, -1))
        torch.testing.assert_close(std, blocks.std(0))
    assert list(recorder.moments.stds()) == [1, 2, 4, 8]


def test_without_burn_in_the_start_image_is_still_no_sample():
    samples = noise(10) + 3
    torch.testing.assert_close(scripted(samples, burn_in=0).run().mean(), samples.mean((0, 1)))


def test_each_curve_point_is_the_mean_after_its_own_burn_in():
    samples = noise(200)
    chain = scripted(samples, burn_in=0.25)
    chain.run()
    assert chain.curve[-1]["nfe"] == 200
    assert len(chain.curve) == 13
    for point in chain.curve:
        assert point["psnr"] == pytest.approx(
            samples[point["nfe"] // 4 : point["nfe"]].mean().item(), 1e-5
        )


@pytest.mark.parametrize(
    ("sampler", "calls"),
    [
        (ReflectedULA(nfe=37), 37),
        (ReflectedSKROCK(nfe=95), 90),
        (ReflectedSKROCK(nfe=100, chains=3, stages=4), 96),
        (LatentLangevin(nfe=41), 40),  # it keeps room for a step with a probe
    ],
)
def test_nfe_equals_the_calls_made(sampler, calls):
    images = []
    chain = Followed(
        sampler, PROBLEM, Prior(lambda x, _: images.extend(x) or x / 2 + 0.25), 0, WATCH
    )
    chain.run()
    assert chain.prior.nfe == len(images) == chain.curve[-1]["nfe"] == calls


def test_the_artefact_check_averages_a_hundred_evenly_spaced_samples():
    samples = noise(500)
    chain = scripted(samples, burn_in=0.2)
    columns = quality(chain)
    assert columns["subset_psnr"] == pytest.approx(samples[100::4].mean().item(), 1e-5)
    assert quality(scripted(samples[:125], burn_in=0.2))["subset_psnr"] is None


@pytest.mark.parametrize("budget", [300, 10_000, 10**6])
def test_the_curve_is_even_in_the_logarithm_from_ten_nfe_at_the_latest(budget):
    first, *points = curve_points(budget)
    assert first == 1 < points[0] <= 10
    assert np.diff(np.log([*points, budget])) == pytest.approx(0.356, abs=0.1)


@pytest.mark.parametrize("level", [0.3, 0.505, 0.9])
def test_a_chain_that_never_improves_has_no_nfe_to_98(level):
    """The start's score is 0.5, and a first step may leap to another."""
    samples = level + noise(200) / 1000
    samples[:5] = samples[:5] if level > 0.6 else 0.1
    assert quality(scripted(samples, burn_in=0.5))["nfe_to_98"] is None


def test_one_pinned_pixel_leaves_rhat_and_the_other_histories():
    samples = noise(400)
    samples[..., 2, 2] = 0
    chain = scripted(samples)
    chain.run()
    columns = chain.mixing()
    assert columns["ess_fast"] is None
    assert columns["rhat"] < 1.05
    assert columns["ess_slow_per_knfe"] > 400


def test_many_chains_of_a_vanishing_step_show_no_efficiency():
    chain = Followed(ReflectedULA(nfe=500, chains=32, delta=1e-9), PROBLEM, prior(), 0, WATCH)
    chain.run()
    columns = chain.mixing()
    assert columns["rhat_median"] > 1.5
    assert {value for name, value in columns.items() if name.endswith("knfe")} == {None}


def test_latent_langevin_is_traced_without_the_noise_of_its_draws():
    chain = Followed(LatentLangevin(nfe=40), PROBLEM, prior(), 0, WATCH)
    recorder = chain.run()
    last = recorder.traces.buffer[recorder.traces.length - 1, 0, :-1]
    assert last.equal(chain.state.d.flatten())
    assert not last.equal(recorder.last.flatten())


def test_nfe_to_98_percent_is_the_first_point_that_near_the_peak():
    samples = noise(200) / 1000
    samples[20:] += 0.9
    chain = scripted(samples, burn_in=0.5)
    reached = quality(chain)["nfe_to_98"]
    assert reached == min(point["nfe"] for point in chain.curve if point["nfe"] >= 40)


def test_rank_correlation_is_high_where_spread_and_error_grow_together():
    scale = torch.linspace(0.01, 0.4, 72).view(SHAPE)
    chain = scripted(0.5 + scale * noise(400))
    assert quality(chain)["std_error_correlation"] > 0.98


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda s: s[150:].fill_(float("nan")), "NaN"),
        (lambda s: s[77, 0, 0, 0, 0].fill_(float("inf")), "blew up"),
        (lambda s: s[190:].mul_(1e6), "blew up"),
        (lambda s: s.fill_(0.5), "froze"),
        (lambda s: s[120:].copy_(s[119].clone()), "froze"),
        (lambda s: s[:, 1].fill_(0.5), "froze"),
    ],
)
def test_a_chain_that_blows_up_or_freezes_has_diverged(spoil, reason):
    samples = noise(200, chains=2)
    spoil(samples)
    with pytest.raises(Diverged, match=reason):
        scripted(samples).run()


@pytest.mark.parametrize("sampler", [ReflectedULA, ProjectedULA])
def test_an_unstable_chain_has_diverged_though_the_box_keeps_it_finite(sampler):
    with pytest.raises(Diverged, match="overshot"):
        Followed(sampler(delta=1, nfe=50), PROBLEM, prior(), 0).run()


def test_a_sampler_that_never_calls_the_denoiser_ends():
    class Idle(Sampler):
        name = "idle"

        def step(self, x, target, rng):
            return torch.rand(x.shape, generator=rng)

    with pytest.raises(TypeError, match="no denoiser call"):
        Followed(Idle(), PROBLEM, prior(), 0).run()


@pytest.mark.parametrize("sampler", [ReflectedSKROCK(nfe=400), LatentLangevin(nfe=120, chains=2)])
@pytest.mark.parametrize("stop", [0.1, 0.6, 0.9])
def test_a_resumed_chain_gives_the_same_numbers(tmp_path, sampler, stop):
    def summary(chain, recorder):
        curve = [(point["nfe"], point["psnr"]) for point in chain.curve]
        columns = (
            chain.mixing(),
            chain.quality | {"seconds": None},
            chain.tally,
        )
        return recorder.mean().tolist(), curve, columns, chain.target.boundary_events()

    def interrupt(share):
        checkpoint.seconds = 0 if share > stop - 0.06 else 1e9
        if share > stop:
            raise KeyboardInterrupt

    unbroken, broken, resumed = (Followed(sampler, PROBLEM, prior(), 7, WATCH) for _ in range(3))
    checkpoint, shares = Checkpoint(tmp_path / "chain"), []
    with pytest.raises(KeyboardInterrupt):
        broken.run(checkpoint, interrupt)
    recorder = resumed.run(Checkpoint(tmp_path / "chain"), shares.append)
    assert shares[0] > stop - 0.06
    assert summary(resumed, recorder) == summary(unbroken, unbroken.run())


def test_a_damaged_checkpoint_restarts_the_chain(tmp_path):
    (tmp_path / "chain").write_bytes(b"PK half a file")
    first, second = (Followed(ReflectedULA(nfe=20), PROBLEM, prior(), 0) for _ in range(2))
    assert first.run(Checkpoint(tmp_path / "chain")).mean().equal(second.run().mean())


def test_traces_find_the_extreme_pixels_in_bounded_memory():
    scale = torch.ones(1, 1, 16, 16)
    scale[..., 3, 5], scale[..., 9, 2] = 20, 0.05
    samples = scale * torch.randn(3000, 1, 1, 16, 16, generator=torch.Generator().manual_seed(0))
    traces = Traces(samples[0], capacity=4200)
    for sample in samples:
        traces.add(sample)
        assert traces.buffer.numel() <= 4700
    assert traces.stride > 1
    series, thinned = traces.series(), samples[:: traces.stride, 0, 0].double()
    assert series["slow"][0].tolist() == thinned[:, 3, 5].tolist()
    assert series["fast"][0].tolist() == thinned[:, 9, 2].tolist()


class Pair(NamedTuple):
    x: torch.Tensor
    inner: object


@dataclass(frozen=True, slots=True)
class Box:
    steps: np.float32
    trail: list


def test_a_state_of_records_comes_back_whole_from_plain_data(tmp_path):
    state = Pair(torch.ones(2), {3: Box(np.float32(1.5), [np.arange(3), (None, "a")])})
    Checkpoint(tmp_path / "chain").save({"state": state, "device": "cpu"})
    assert torch.load(tmp_path / "chain", weights_only=True)["state"]["name"] == "Pair"
    loaded = Checkpoint(tmp_path / "chain").load(CPU)["state"]
    assert (type(loaded), repr(loaded)) == (Pair, repr(state))


def test_a_checkpoint_holds_no_class(tmp_path):
    checkpoint = Checkpoint(tmp_path / "chain")
    checkpoint.seconds = 0
    Followed(LatentLangevin(nfe=12), PROBLEM, prior(), 0, WATCH).run(checkpoint)
    assert torch.load(checkpoint.path, weights_only=True)["kept"] > 5
