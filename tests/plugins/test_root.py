import numpy as np
import pytest
import skimage.data
import torch

from helpers import CPU, as_tensor, photograph, problem_for, psnr
from known import flat_problem, gaussian_prior, quadrature
from pnpbench import Prior, Problem
from pnpbench_plugins.denoisers.base import Base
from pnpbench_plugins.operators.blur import Blur
from pnpbench_plugins.operators.ct import CT
from pnpbench_plugins.operators.identity import Identity
from pnpbench_plugins.samplers.root import RootLangevin
from pnpbench_plugins.samplers.root_likelihood import Linearised, least_spread
from toy import Followed

OPERATORS = [Identity(), Blur(kernel="motion", size=5), Blur(size=3, edges="open"), CT(angles=7)]


@pytest.mark.parametrize("operator", OPERATORS, ids=["identity", "blur", "open", "ct"])
@pytest.mark.parametrize("seed", range(3))
def test_the_fisher_information_of_any_scene_is_within_its_bound(operator, seed):
    if reason := operator.unavailable():
        pytest.skip(reason)
    u = torch.rand(1, 1, 8, 8, generator=torch.Generator().manual_seed(seed)) ** (1 + 3 * seed)
    problem = problem_for(u**2, operator, 30)
    matrix = problem.operator.forward(torch.eye(64).view(64, 1, 8, 8)).flatten(1).T.double()
    matrix, u = (
        matrix[matrix.sum(1) > 1e-6].where(matrix[matrix.sum(1) > 1e-6] > 1e-6, 0),
        u.flatten(),
    )
    jacobian = 2 * 30 * matrix * u / (30 * matrix @ u.double() ** 2).sqrt()[:, None]
    assert 0.5 < torch.linalg.matrix_norm(jacobian, 2) * least_spread(problem) <= 1.0001


@pytest.mark.parametrize("ratio", [0.5, 1, 2, 7, 30])
def test_a_step_of_any_length_has_its_slope_and_never_overshoots(ratio):
    """One pixel for each curvature from 0 to the bound."""
    shares = (
        torch.cat([torch.tensor([1e-5]), torch.linspace(0, 1, 255)]).view(1, 1, 16, 16).double()
    )
    problem = Problem(shares, Identity().build((1, 16, 16), CPU), 0.25)
    counts = Linearised(problem, 1.0, shares, 2 * shares.sqrt(), torch.ones_like(shares))
    left = counts.relax(torch.ones_like(shares), torch.zeros_like(shares), ratio).flatten()
    assert left.abs().max() <= 1 + 1e-9
    assert float(1 - left[0]) == pytest.approx(1e-5 * ratio**2, rel=0.01)


@pytest.mark.parametrize(("count", "alpha"), [(8.0, 20), (45.0, 100), (900.0, 2000)])
def test_the_chain_recovers_the_posterior_in_any_light(count, alpha):
    sampler = RootLangevin(nfe=800, spread=1)
    recorder = Followed(sampler, flat_problem(count, alpha), gaussian_prior(0.62, 0.08), 0).run()
    mean, variance = quadrature(count, alpha, 0, 0.62, 0.08, power=2)
    assert recorder.mean().mean() == pytest.approx(mean, abs=0.08 * np.sqrt(variance))
    assert recorder.moments.stds()[1].square().mean() == pytest.approx(variance, rel=0.12)


@pytest.mark.parametrize("edges", ["circular", "open"])
def test_quality_rises_with_the_light(edges):
    truth, seen = (
        as_tensor(photograph(32, 32)).mean(1, keepdim=True),
        (..., slice(3, -3), slice(3, -3)),
    )
    found, denoise = [], Base().build(1, CPU)
    for alpha in (0.5, 20, 1000, 30_000):
        problem = problem_for(truth, Blur(kernel="motion", size=7, edges=edges), alpha)
        mean = Followed(RootLangevin(nfe=48), problem, Prior(denoise), 0).run().mean()
        found.append(psnr(mean[None][seen], truth[seen]))
    assert np.diff(found).min() > 2


def test_no_stripes_grow_where_the_blur_hides_them():
    """Without damping, this chain ends below 20 dB."""
    truth = as_tensor(skimage.data.rocket()[200:248, 280:328])
    problem = problem_for(truth, Blur(kernel="gaussian"), 10_000)
    prior = Prior(Base().build(3, CPU), equivariant=True)
    recorder = Followed(RootLangevin(nfe=300, momentum=0.7), problem, prior, 0).run()
    assert psnr(recorder.mean(), truth[0]) > 27
