from pathlib import Path

import pytest

import pnpbench
from helpers import run, write_plugin
from pnpbench.report.ranking import make_boards

PLUGIN = Path(__file__).with_name("impostors.py")
NOISES = ("white", "smooth", "alternating")
STILL = ["frozen", "still-boxed", *(f"still-{noise}" for noise in NOISES)]
STUCK = ["many", "many-longer", "carrying-alternating", *(f"trembling-{n}" for n in NOISES)]
# Each of their samples is independent of the last, so only a score can tell that it is wrong.
WRONG = ["shrunk", "carrying-white", "carrying-smooth"]


@pytest.fixture(scope="module")
def rows(tmp_path_factory):
    task = tmp_path_factory.mktemp("impostors") / "task.toml"
    task.write_text(
        'alpha = 10\nmetrics = "psnr"\noperators = "identity"\n'
        'datasets = { name = "exact-mixture", size = 48, count = 3 }\n'
        f"methods = {['exact-draws', *STILL, *STUCK, *WRONG]}"
    )
    return run(task, task.with_name("out"), plugins=[PLUGIN])


def test_exact_draws_are_calibrated_and_mixed(rows):
    exact = rows[rows["method"] == "exact-draws"]
    assert set(exact["verdict"]) == {"matches-clean"}
    means = exact[["coverage_90", "coverage_90_4", "spread_error_1", "spread_error_4"]].mean()
    assert means.tolist() == pytest.approx([0.9, 0.9, 1, 1], abs=0.05)
    assert exact["ess_median_per_knfe"].between(550, 800).all()


def test_every_impostor_loses_to_exact_draws(rows):
    (board,) = make_boards(rows)
    ranks = board.standings.set_index("method")["crps_rank"].dropna()
    assert set(ranks.index) == {"exact-draws", *STUCK, *WRONG}
    assert ranks[ranks == 1].index.tolist() == ["exact-draws"]
    still = rows[rows["method"].isin(STILL)]
    assert len(still) == 3 * len(STILL)
    assert still["message"].str.startswith("froze").all()


def test_none_that_fails_to_explore_gets_an_efficiency(rows):
    efficiencies = rows[rows["method"].isin([*STILL, *STUCK])].filter(like="_per_knfe")
    assert efficiencies.shape == (3 * len([*STILL, *STUCK]), 5)
    assert efficiencies.isna().all(axis=None)


def test_check_flags_samplers_that_never_move_at_random(project):
    plugin = write_plugin(
        """
        class Still(pnpbench.Sampler):
            name = "still"
            def step(self, x, target, rng):
                target.prior.charge(len(x))
                return x
            def draw(self, x, target, rng): return pnpbench.Draw(x + self.normal(x, rng) / 20)
        class Descent(Still):
            name = "descent"
            def step(self, x, target, rng): return x + 1e-4 * target.score(x)
        """,
        samplers="Still, Descent",
    )
    failed = pnpbench.check([plugin]).query("status == 'failed'")
    assert failed[["name", "rule"]].values.tolist() == [
        ["still", "shapes"],
        ["descent", "movement"],
    ]
    assert "froze" in failed["message"].iloc[0]
