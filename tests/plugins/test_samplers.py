import json

import numpy as np
import pytest
import torch
from numpy.polynomial import Chebyshev

from helpers import CPU, as_tensor, photograph, problem_for, psnr
from known import flat_problem, gaussian_prior, quadrature
from pnpbench import Prior
from pnpbench.task.labels import parameters_json
from pnpbench_plugins.denoisers.lite import Lite
from pnpbench_plugins.operators.blur import Blur
from pnpbench_plugins.operators.identity import Identity
from pnpbench_plugins.samplers.latent import LatentLangevin
from pnpbench_plugins.samplers.mla import MirrorLangevin
from pnpbench_plugins.samplers.skrock import ReflectedSKROCK
from pnpbench_plugins.samplers.ula import ProjectedULA, ReflectedULA
from toy import Followed

PAPERS = [ReflectedULA, ProjectedULA, ReflectedSKROCK, MirrorLangevin]


@pytest.mark.parametrize(
    "sampler",
    [
        ReflectedULA(delta=2e-4, nfe=3000),
        ProjectedULA(delta=2e-4, nfe=3000),
        ReflectedSKROCK(delta=1e-3, nfe=5000),
        MirrorLangevin(delta=8e-4, nfe=3000),
    ],
    ids=lambda sampler: sampler.name,
)
def test_each_sampler_recovers_a_known_mean_and_variance(sampler):
    """576 independent pixels with an ESS near 25 each: standard errors of 0.001 and 1%.
    The step adds about δ/(2·variance), or 1%, to the variance."""
    chain = Followed(sampler, flat_problem(14.0, 20), gaussian_prior(0.4, 0.1), 0)
    moments = chain.run().moments.levels[0]
    mean, variance = quadrature(14, 20, chain.target.beta, 0.4, np.hypot(0.1, 20 / 255))
    assert moments.mean().mean() == pytest.approx(mean, abs=0.004)
    assert moments.std().square().mean() + moments.mean().var() == pytest.approx(variance, rel=0.05)


def test_reflection_keeps_a_target_that_leans_on_the_wall():
    chain = Followed(
        ReflectedULA(delta=1e-4, nfe=3000), flat_problem(0.0, 5), gaussian_prior(0, 0.1), 0
    )
    mean, _ = quadrature(0, 5, 0, 0, np.hypot(0.1, 20 / 255))
    assert chain.run().mean().mean() == pytest.approx(mean, abs=0.003)


def test_skrock_has_its_chebyshev_stability_function():
    """On g = −λ(x − ½), a step multiplies x − ½ by A(z) and the noise by B(z), with z = −λδ."""
    sampler, curvature = ReflectedSKROCK(delta=1e-4), 1e6
    target = sampler.posterior(flat_problem(1.0, 1, side=4), Prior(None))
    target.score = lambda x: -curvature * (x - 0.5)
    x = torch.full((1, 1, 4, 4), 0.55, dtype=torch.float64)
    noise = sampler.noise(x, torch.Generator().manual_seed(0))
    t, omega0 = Chebyshev.basis(10), 1 + 0.05 / 100
    omega1, z = t(omega0) / t.deriv()(omega0), -curvature * sampler.delta
    a = t(omega0 + omega1 * z) / t(omega0)
    b = t.deriv()(omega0 + omega1 * z) / t.deriv()(omega0) * (1 + omega1 * z / 2)
    stepped = sampler.step(x, target, torch.Generator().manual_seed(0))
    torch.testing.assert_close(stepped, 0.5 + a * 0.05 + b * noise)


def test_a_mirror_step_out_of_its_domain_stays_bright_and_is_counted():
    sampler = MirrorLangevin(delta=1e-6)
    target = sampler.posterior(flat_problem(1.0, 1, side=2), Prior(None))
    target.score = lambda x: torch.tensor([[[[1e8, 0], [0, 0]]]])
    x = sampler.step(torch.full((1, 1, 2, 2), 0.5), target, torch.Generator().manual_seed(0))
    assert x.flatten().tolist() == pytest.approx([1, 0.5, 0.5, 0.5], abs=0.01)
    assert target.events.tolist()[:2] == [4, 1]


@pytest.mark.parametrize(
    ("sampler", "stability"),
    [(ProjectedULA, 1), (MirrorLangevin, 1), (ReflectedSKROCK, 9.5**2 * (2 - 0.2 / 3) - 1.5)],
)
def test_the_papers_multiplier_gives_the_stored_step(sampler, stability):
    chain = Followed(sampler(c=3, sigma=25), flat_problem(4.0, 10), Prior(None), 0)
    expected = 3 * stability / (10**2 * 4 / 0.04**2 + (255 / 25) ** 2)
    assert json.loads(parameters_json(chain.sampler, None))["delta"] == pytest.approx(
        expected, 1e-4
    )


@pytest.mark.parametrize("sampler", [*PAPERS, LatentLangevin])
@pytest.mark.parametrize("bright", [0.0, 1.0], ids=["no counts", "one bright pixel"])
@pytest.mark.parametrize(
    "operator", [Identity(), Blur(kernel="box", size=3)], ids=["identity", "blur"]
)
def test_black_images_stay_finite(sampler, bright, operator):
    truth = torch.zeros(1, 1, 16, 16)
    truth[..., 8, 8] = bright
    problem = problem_for(truth, operator, 20)
    recorder = Followed(sampler(nfe=60), problem, Prior(Lite().build(1, CPU)), 0).run()
    assert recorder.moments.stds()[1].isfinite().all()
    assert recorder.mean().abs().median() < 0.15


def test_the_latent_chain_recovers_the_clean_posterior():
    """Its target has no smoothing in it. Half of this variance is Var[x | z]."""
    sampler = LatentLangevin(nfe=1500, sigma=18, cooling=0)
    chain = Followed(sampler, flat_problem(25.0, 50), gaussian_prior(0.45, 0.08), 0)
    recorder = chain.run()
    mean, variance = quadrature(25, 50, 0, 0.45, 0.08)
    assert recorder.mean().mean() == pytest.approx(mean, abs=0.004)
    assert recorder.moments.stds()[1].square().mean() == pytest.approx(variance, rel=0.07)
    assert recorder.means.std().square().mean() < 0.6 * variance
    assert chain.prior.nfe <= 1500


@pytest.mark.parametrize("edges", ["circular", "open"])
def test_the_latent_chain_is_stable_in_bright_light(edges):
    truth = as_tensor(photograph(32, 40)).mean(1, keepdim=True)
    problem = problem_for(truth, Blur(kernel="motion", size=7, edges=edges), 5000)
    mean = Followed(LatentLangevin(nfe=80), problem, Prior(Lite().build(1, CPU)), 0).run().mean()
    seen = (..., slice(3, -3), slice(3, -3))  # the counts say little of an open margin
    assert psnr(mean[None][seen], truth[seen]) > psnr(problem.start()[seen], truth[seen]) + 3
