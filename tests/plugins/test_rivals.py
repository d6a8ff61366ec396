"""Each rival against an oracle, quadrature or a closed form."""

import math
from itertools import pairwise

import numpy as np
import pytest
import scipy.stats
import torch

from helpers import as_tensor, photograph, problem_for
from known import flat_problem, gaussian_prior, quadrature
from pnpbench import Prior
from pnpbench_plugins.baselines.vst import VST, unbiased_inverse
from pnpbench_plugins.operators.blur import Blur
from pnpbench_plugins.operators.identity import Identity
from pnpbench_plugins.samplers.daps import DAPS
from pnpbench_plugins.samplers.diffpir import ProxDiffPIR
from pnpbench_plugins.samplers.dps import DPS
from pnpbench_plugins.samplers.free_likelihood import FreeLikelihood
from pnpbench_plugins.samplers.pnpdm import PnPDM
from pnpbench_plugins.samplers.psgla import PSGLA
from toy import Followed

TRUTH = as_tensor(photograph(12, 14)).contiguous()


def moments(sampler, problem, prior):
    """Over the pixels and the samples."""
    found = Followed(sampler, problem, prior, 0).run().moments.levels[0]
    return float(found.mean().mean()), float(found.std().square().mean())


def test_prox_diffpir_is_deepinvs_step_for_step():
    deepinv = pytest.importorskip("deepinv")
    problem, inner, seen = problem_for(TRUTH, Identity(), 20), gaussian_prior(0.5, 0.2), []

    def denoise(x, sigma):
        seen.append((x, float(sigma)))
        return inner.denoise(x, float(sigma))

    class Poisson:
        def prox(self, x, y, physics, gamma):
            shifted = x - gamma * problem.alpha
            return (shifted + (shifted**2 + 4 * gamma * y).sqrt()) / 2

    oracle = deepinv.sampling.DiffPIR(denoise, Poisson(), 1.0, 12, zeta=0.7, lambda_=4.0)
    oracle(problem.counts, deepinv.physics.LinearPhysics(), seed=1, x_init=problem.start())
    torch.manual_seed(1)
    _, *noises = (torch.randn_like(TRUTH) for _ in seen)
    sampler = ProxDiffPIR()
    target = sampler.posterior(problem, inner)
    assert len(noises) == 11
    for ((x, s), (expected, lower)), z in zip(pairwise(seen), noises, strict=True):
        found = sampler.descend(x, s, lower, target, z)
        torch.testing.assert_close(found, expected, atol=1e-3 * max(s, 1), rtol=1e-3)


def test_the_likelihood_step_draws_from_its_conditional():
    problem, rng = flat_problem(25.0, 50, side=96), torch.Generator().manual_seed(0)
    z = FreeLikelihood(problem).draw_near(torch.full_like(problem.counts, 0.4), 0.1, 1, 60, rng)
    mean, variance = quadrature(25, 50, 0, 0.4, 0.1)
    assert float(z.mean()) == pytest.approx(mean, abs=0.003)
    assert float(z.var()) == pytest.approx(variance, rel=0.06)


def test_pnp_dm_has_the_split_targets_marginal():
    """z has the posterior under the prior widened by r, and x given z is Gaussian."""
    sampler, r, std = PnPDM(nfe=6000, sigma=15, levels=60, start=0.2), 15 / 255, 0.08
    found = moments(sampler, flat_problem(25.0, 50), gaussian_prior(0.4, std))
    mean, variance = quadrature(25, 50, 0, 0.4, np.hypot(std, r))
    kept = std**2 / (std**2 + r**2)
    assert found[0] == pytest.approx(0.4 + kept * (mean - 0.4), abs=0.003)
    assert found[1] == pytest.approx(kept**2 * variance + kept * r**2, rel=0.08)


def test_daps_follows_its_gaussian_recursion():
    """In bright light the likelihood is Gaussian, and with one Euler step every stage is linear."""
    true_draws = {"weight": 1, "slowing": 1, "langevin_steps": 20}
    std, sampler = 0.04, DAPS(nfe=400, samples=20, ode_steps=1, start=0.3, end=0.01, **true_draws)
    found = moments(sampler, flat_problem(200.0, 400), gaussian_prior(0.46, std))
    levels = np.linspace(0.3 ** (1 / 7), 0.01 ** (1 / 7), 20) ** 7
    mean, variance, noise = 0.5, 0.0, 0.5 / 400
    for s in levels:
        kept, trust = std**2 / (std**2 + s**2), noise / (noise + s**2)
        mean = trust * (0.46 + kept * (mean - 0.46)) + (1 - trust) * 0.5
        variance = (trust * kept) ** 2 * (variance + s**2) + trust * s**2
    assert found[0] == pytest.approx(mean, abs=0.003)
    assert found[1] == pytest.approx(variance, rel=0.08)


def test_daps_hands_its_denoiser_the_noise_that_it_is_told_of():
    """The blur hides the finest stripes, so only short Langevin steps keep noise out of them."""
    flat, ratios = torch.full((1, 1, 64, 64), 0.5), []
    problem = problem_for(flat, Blur(kernel="box", size=9), 5)

    def denoise(x, sigma):
        ratios.append(float(x.diff().std()) / math.sqrt(2) / sigma)
        return torch.full_like(x, 0.5)

    sampler = DAPS(nfe=100, samples=4, ode_steps=1, langevin_steps=5, start=0.5, end=0.03)
    Followed(sampler, problem, Prior(denoise), 0).run()
    assert ratios[-1] == pytest.approx(1, abs=0.2)
    Followed(sampler.model_copy(update={"slowing": 1}), problem, Prior(denoise), 0).run()
    assert ratios[-1] > 1.35


def test_dps_is_guided_by_autograds_gradient():
    problem = problem_for(TRUTH, Blur(kernel="motion", size=5), 20)
    prior = Prior(lambda x, sigma: 0.2 + 0.6 * (x + x.roll(1, -1) ** 2).sigmoid())
    sampler, likelihood = DPS(), FreeLikelihood(problem)
    x = TRUTH.clone().requires_grad_()
    expected = 20 * problem.operator.forward(prior.denoise(x, 0.1))
    ((problem.counts - expected) / expected.detach().sqrt()).norm().backward()
    _, gradient = sampler.guidance(TRUTH, 0.1, sampler.posterior(problem, prior), likelihood)
    torch.testing.assert_close(gradient, x.grad, atol=1e-5, rtol=1e-3)


def test_dps_without_guidance_draws_from_the_prior():
    found = moments(
        DPS(nfe=3000, samples=10, zeta=0), flat_problem(9.0, 10), gaussian_prior(0.4, 0.1)
    )
    assert found[0] == pytest.approx(0.4, abs=0.005)
    assert found[1] == pytest.approx(0.1**2, rel=0.1)


def test_psgla_has_its_linear_chains_moments():
    """x ← m + k·(x − h·(x − ½) + √2σZ − m) is an autoregression."""
    sigma, std, sampler = 4 / 255, 0.04, PSGLA(nfe=1500, sigma=4, weight=2, told=1.4)
    found = moments(sampler, flat_problem(200.0, 400), gaussian_prior(0.48, std))
    k, h = std**2 / (std**2 + (1.4 * sigma) ** 2), sigma**2 / 2 * 400 / 0.49
    a = k * (1 - h)
    assert found[0] == pytest.approx((0.48 * (1 - k) + k * h * 0.5) / (1 - a), abs=0.002)
    assert found[1] == pytest.approx(2 * (k * sigma) ** 2 / (1 - a**2), rel=0.05)


@pytest.mark.parametrize("rate", [0.1, 0.5, 1, 3, 20, 500])
def test_the_inverse_transform_is_unbiased(rate):
    mean = scipy.stats.poisson(rate).expect(lambda y: 2 * np.sqrt(y + 3 / 8))
    assert float(unbiased_inverse(torch.tensor(mean))) == pytest.approx(rate, abs=0.02, rel=0.005)


def test_vst_hands_its_denoiser_noise_of_the_level_it_names():
    def denoise(x, sigma):
        assert float(x.std()) == pytest.approx(sigma, rel=0.03)
        return x.mean().expand_as(x)

    problem = problem_for(torch.full((1, 1, 96, 96), 0.3), Identity(), 30)
    assert float(VST().solve(problem, Prior(denoise)).mean()) == pytest.approx(0.3, abs=0.003)


@pytest.mark.parametrize("sampler", [ProxDiffPIR, DAPS, DPS, PnPDM, PSGLA])
@pytest.mark.parametrize("bright", [0.0, 1.0])
def test_a_black_image_stays_finite(sampler, bright):
    truth = torch.zeros(1, 1, 12, 12)
    truth[..., 6, 6] = bright
    problem = problem_for(truth, Blur(kernel="box", size=3, edges="open"), 20)
    recorder = Followed(sampler(nfe=100), problem, gaussian_prior(0.1, 0.1), 0).run()
    assert recorder.mean().isfinite().all()
    assert recorder.mean().median() < 0.2
