import pytest
import torch

from helpers import run, write_plugin, write_task
from known import flat_problem, gaussian_prior
from pnpbench import IndependentSampler
from toy import Followed


class Spender(IndependentSampler):
    name = "spender"
    extra: int = 0

    def sample(self, noise, target, rng):
        for _ in range(self.calls + self.extra):
            target.prior.denoise(noise, 0.1)
        return 0.5 + 0.1 * noise


def chain(**settings):
    return Followed(Spender(**settings), flat_problem(5.0, 10), gaussian_prior(0.5, 0.1), 0)


@pytest.mark.parametrize(
    ("settings", "runs"),
    [({}, 20), ({"chains": 4}, 20), ({"samples": 50, "burn_in": 0.5}, 50), ({"extra": -3}, 50)],
)
def test_the_budget_is_shared_out_and_no_run_is_discarded(settings, runs):
    found = (made := chain(nfe=100, **settings)).run().moments.levels[0]
    assert (found.count, made.prior.nfe) == (runs, 100)
    torch.testing.assert_close(found.std().square().mean(), torch.tensor(0.01), rtol=0.05, atol=0)


def test_a_run_may_not_overspend():
    with pytest.raises(TypeError, match="made 6 denoiser calls"):
        chain(nfe=100, extra=1).run()


def test_its_row_has_scores_and_no_mixing(project):
    body = """
        class Guess(pnpbench.IndependentSampler):
            name = "guess"
            default_denoiser = "lite"
            def sample(self, noise, target, rng):
                return target.prior.denoise(target.problem.start() + 0.2 * noise, 0.2)
    """
    rows = run(
        write_task('{ name = "guess", nfe = 19 }'), plugins=[write_plugin(body, samplers="Guess")]
    )
    assert rows[["psnr", "crps", "coverage_90"]].notna().all(axis=None)
    assert rows[["ess_slow", "rhat"]].isna().all(axis=None)
    assert rows["nfe"].tolist() == [19, 19]
