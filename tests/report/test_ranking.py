import numpy as np
import pytest
import scipy.stats

from pnpbench.report import statistics
from pnpbench.report.overview import overviews
from pnpbench.report.ranking import conclusion, make_boards
from synthetic import frame, row, rows_of


def standings(rows):
    (board,) = make_boards(frame(rows))
    return board.standings.set_index("label")


def test_bootstrap_intervals_equal_scipys():
    scores = np.random.default_rng(0).exponential(size=(1, 30))
    expected = scipy.stats.bootstrap(scores, np.mean, method="percentile", random_state=1)
    assert statistics.bootstrap_intervals(scores)[:, 0] == pytest.approx(
        expected.confidence_interval, abs=0.03
    )


def test_holm_on_a_worked_example():
    assert statistics.holm(np.array([0.01, 0.04, 0.03, 0.005])) == pytest.approx(
        [0.03, 0.06, 0.06, 0.02]
    )


def test_pairing_tells_a_small_steady_lead_from_a_tie():
    rng = np.random.default_rng(0)
    lead = rng.normal(25, 4, 10)
    steady, noisy = lead - 0.1 + rng.normal(0, 0.01, 10), lead - 0.2 + np.tile([1, -1], 5)
    table = standings(rows_of(lead=lead, steady=steady, noisy=noisy, twin=lead))
    assert table["rank"].to_dict() == {"lead": 1, "twin": 1, "steady": 3, "noisy": 4}
    assert table["tied"].to_dict() == {"lead": False, "twin": True, "steady": False, "noisy": True}
    assert table["p_value"]["steady"] == pytest.approx(
        3 * scipy.stats.ttest_rel(lead, steady).pvalue
    )
    assert -0.11 < table["gap_low"]["steady"] < table["gap_high"]["steady"] < -0.09


@pytest.mark.parametrize("status", ["failed", "diverged", "skipped", "missing"])
def test_a_lost_cell_flatters_nobody(status):
    rows = rows_of(honest=[30, 10], lucky=[29])
    if status != "missing":
        rows.append(row("lucky", 1, 99.0, status=status))
    table = standings(rows)
    assert table["psnr"].dropna().to_dict() == {"honest": 20}
    assert np.isnan(table["rank"]["lucky"])
    rest = "; 29.00 dB on the rest" if status == "missing" else ""
    assert table["note"]["lucky"] == f"1 {status} of 2{rest}"


def test_nobody_is_ranked_when_nobody_finished():
    (board,) = make_boards(frame(rows_of(a=[30, None], b=[None, 10])))
    assert "none is ranked" in conclusion(board)


def test_a_partly_measured_metric_is_not_averaged():
    assert np.isnan(standings([row("a", 0, 20, lpips=0.1), row("a", 1, 20)])["lpips"]["a"])


def test_seeds_are_not_counted_as_images():
    table = standings(
        [row(m, 0, psnr + s / 100, seed=s) for m, psnr in (("a", 21), ("b", 20)) for s in range(9)]
    )
    assert table[["p_value", "psnr_low"]].isna().all(axis=None)


@pytest.mark.parametrize("other", [{"alpha": 6.0}, {"collection": "x"}, {"operator_hash": "x"}])
def test_different_problems_are_never_ranked_together(other):
    assert len(make_boards(frame([row("a", 0, 20), row("b", 0, 30, **other)]))) == 2


def test_labels_show_what_differs_and_any_weights():
    rows = [row("m", 0, 20, entry=e, variant=f"c={e}, nfe=9") for e in "12"]
    rows.append(row("p", 0, 10, denoiser="prox-drunet", variant="nfe=9, weights=mine.pth"))
    assert list(standings(rows).index) == [
        "m (c=1)",
        "m (c=2)",
        "p + prox-drunet (weights=mine.pth)",
    ]


def test_a_known_posterior_ranks_by_error_and_not_by_psnr():
    def judged(method, psnr, error):
        errors = {"mean_error_clean": error, "std_error_clean": error, "verdict": "flagged"}
        return [row(method, image, psnr + image, **errors) for image in range(3)]

    table = standings([*judged("smooth", 30, 0.9), *judged("right", 20, 0.1), *rows_of(b=[40] * 3)])
    assert table["rank"].dropna().to_dict() == {"right": 1, "smooth": 2}
    assert table["gap"].isna().all()
    assert table["psnr_low"]["right"] <= table["psnr"]["right"] <= table["psnr_high"]["right"] <= 22


def test_a_sweep_on_the_same_dataset_has_a_title_of_its_own():
    rows = [row("a", 0, 20), row("a", 0, 20, collection="other", task="sweep")]
    assert [board.subject for board in make_boards(frame(rows))] == ["made-up", "made-up (sweep)"]


def test_the_opening_lead_is_over_another_method():
    entries = (("a", "a", 22.0), ("a", "a-too", 21.9), ("b", "b", 21.0))
    rows = [
        row(method, 0, psnr, entry=entry, variant=f"name={entry}", alpha=alpha)
        for alpha in (5.0, 10.0)
        for method, entry, psnr in entries
    ]
    (overview,) = overviews(make_boards(frame(rows)))
    assert "2 of 2 problems, by 1.00 dB" in overview.sentence
