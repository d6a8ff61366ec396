import json

import numpy as np
import pytest
import scipy.stats

import pnpbench
from pnpbench.report import statistics
from pnpbench.report.columns import headline_columns, rank_text
from pnpbench.report.overview import overviews
from pnpbench.report.ranking import make_boards
from pnpbench.report.sentences import conclusion, format_note, terms_note
from synthetic import frame, row, rows_of


def standings(rows):
    (board,) = make_boards(frame(rows))
    return board.standings.set_index("label")


def test_intervals_equal_scipys():
    scores = np.random.default_rng(0).exponential(size=(1, 30))
    expected = scipy.stats.ttest_1samp(scores[0], 0).confidence_interval()
    assert statistics.intervals(scores)[0] == pytest.approx(expected)


@pytest.mark.parametrize("images", [3, 5, 10])
def test_intervals_cover_the_true_mean_95_times_in_100(images):
    low, high = statistics.intervals(np.random.default_rng(0).normal(25, 3, (20_000, images))).T
    assert 0.94 < np.mean((low < 25) & (high > 25)) < 0.96


def ruled_out(scores):
    return statistics.best_p_values(scores) <= 0.05


@pytest.mark.parametrize(("entries", "images"), [(2, 5), (9, 8), (18, 10), (30, 68)])
def test_an_equal_entry_is_seldom_ruled_out(entries, images):
    rng = np.random.default_rng(0)
    boards = rng.normal(25, 3, (400, 1, images)) + rng.exponential(0.2, (400, entries, images))
    assert 0 < np.mean([ruled_out(scores) for scores in boards]) <= 0.05


@pytest.mark.parametrize(("entries", "images", "behind"), [(18, 10, 1.2), (30, 68, 0.25)])
def test_a_worse_entry_is_ruled_out_on_a_board_of_real_size(entries, images, behind):
    rng = np.random.default_rng(0)
    boards = rng.normal(25, 3, (200, 1, images)) + rng.normal(0, 0.2, (200, entries, images))
    boards[:, 1:] -= behind
    boards[:, -1] -= rng.exponential(4, (200, images))  # skewed, as Richardson-Lucy's gaps are
    out = np.mean([ruled_out(scores) for scores in boards], axis=0)
    assert (out[0], out[-1]) == (0, 1)
    assert out[1:].mean() > 0.95


def test_the_p_value_is_scipys_sign_test_against_the_worst_rival():
    scores = np.random.default_rng(0).normal(0, 1, (4, 20)) + np.arange(4)[:, None] / 2
    expected = [
        3
        * min(
            scipy.stats.binomtest((b > a).sum(), 20, alternative="greater").pvalue for b in scores
        )
        for a in scores
    ]
    assert statistics.best_p_values(scores) == pytest.approx(np.minimum(1, expected))


def test_no_published_entry_that_loses_every_image_could_be_the_best():
    boards = make_boards(pnpbench.published("cbsd10"))
    assert boards
    for board in boards:
        for score, sign, column in (("psnr", 1, "tied"), ("crps", -1, "crps_tied")):
            merit = sign * board.rows.pivot(index="entry", columns="image", values=score).dropna()
            swept = {e for e, own in merit.iterrows() if (merit > own).all(axis=1).any()}
            left = set(board.standings.loc[board.standings[column].eq(True), "entry"])
            assert swept
            assert left
            assert not swept & left


def test_pairing_rules_out_a_small_steady_loss_and_gaps_have_plain_intervals():
    rng = np.random.default_rng(0)
    lead = rng.normal(25, 4, 10)
    steady, noisy = lead - 0.1 + rng.normal(0, 0.01, 10), lead - 0.2 + np.tile([1, -1], 5)
    (board,) = make_boards(frame(rows_of(lead=lead, steady=steady, noisy=noisy, twin=lead)))
    table = board.standings.set_index("label")
    assert table.apply(rank_text, axis=1).to_dict() == {
        "lead": "1 ◊",
        "twin": "1 ◊",
        "steady": "3",
        "noisy": "4 ◊",
    }
    assert table.loc["steady", ["gap_low", "gap_high"]].tolist() == pytest.approx(
        scipy.stats.ttest_rel(steady, lead).confidence_interval()
    )
    assert conclusion(board).endswith("twin and noisy could still be the best too.")


def test_a_leader_by_one_image_is_not_called_the_best():
    (board,) = make_boards(frame(rows_of(lucky=[50] + [20] * 11, steady=[21] * 12)))
    assert board.standings["tied"].tolist() == [False, True]
    assert conclusion(board).endswith("better on most images, and steady could be the best.")


def test_too_few_images_test_nothing_and_say_so():
    rows = rows_of(lead=[30] * 5, close=[31, 30, 28, 29, 29], behind=[29, 29, 20, 20, 20])
    (board,) = make_boards(frame(rows))
    table = board.standings.set_index("label")
    assert not table["tied"].any()
    assert table["p_value"].isna().all()
    assert "too few images to test" in conclusion(board)
    wins = next(column for column in headline_columns(board) if column.key == "wins")
    assert table["wins"].map(wins.text).to_dict() == {"lead": "–", "close": "1/5", "behind": "0/5"}
    (pair,) = make_boards(frame(rows[:5] + rows[10:]))
    assert pair.standings["tied"].tolist() == [True, False]


def test_a_shortfall_quotes_only_a_row_that_is_not_ok():
    rows = [row("a", 0, 20, message="no LPIPS here"), row("a", 1, None, message="it broke")]
    assert standings(rows)["note"]["a"] == "1 failed of 2: it broke"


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


def test_labels_always_show_the_objective_a_given_name_and_a_plugin():
    variants = {"a": "nfe=9, objective=crps", "b": "label=structured", "c": "plugin=mine.py"}
    table = standings([row(m, 0, 20, variant=variant) for m, variant in variants.items()])
    assert list(table.index) == ["a (tuned for CRPS)", "b (structured)", "c (plugin mine.py)"]


@pytest.mark.parametrize("column", ["operator_variant", "dataset_variant"])
def test_a_plugins_problem_is_not_the_built_in_one(column):
    boards = make_boards(frame([row("a", 0, 20), row("b", 0, 30, **{column: "plugin=mine.py"})]))
    assert {b.ranked["label"][0]: "plugin mine.py" in b.title for b in boards} == {
        "a": False,
        "b": True,
    }


def test_a_known_posterior_ranks_by_error_and_not_by_psnr():
    def judged(method, psnr, error):
        errors = {"mean_error_clean": error, "std_error_clean": error, "verdict": "flagged"}
        return [row(method, image, psnr + image, **errors) for image in range(6)]

    table = standings([*judged("smooth", 30, 0.9), *judged("right", 20, 0.1), *rows_of(b=[40] * 6)])
    assert table["tied"].dropna().to_dict() == {"right": True, "smooth": False}
    assert table["rank"].dropna().to_dict() == {"right": 1, "smooth": 2}
    assert table["gap"].isna().all()
    assert table["psnr_low"]["right"] <= table["psnr"]["right"] <= table["psnr_high"]["right"] < 25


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


def test_a_group_is_one_piece_of_evidence():
    def rows(groups):
        scores = {"a": [20, 20.1, 20.2, 30], "b": [19, 19.1, 19.3, 29]}
        return [
            row(method, image, psnr, group=groups[image])
            for method, values in scores.items()
            for image, psnr in enumerate(values)
        ]

    two = standings(rows("xxxy"))
    assert two["psnr"]["a"] == pytest.approx((20.1 + 30) / 2)
    expected = scipy.stats.ttest_1samp([20.1, 30], 0).confidence_interval()
    assert two.loc["a", ["psnr_low", "psnr_high"]].tolist() == pytest.approx(expected)
    (board,) = make_boards(frame(rows("xxxx")))
    assert board.standings[["psnr_low", "p_value"]].isna().all(axis=None)
    assert "only 4 images of one group" in conclusion(board)


def test_crps_has_its_own_ranks_and_lower_is_better():
    scores = {"sharp": (25, [0.31, 0.42, 0.53] * 2), "right": (24, [0.2, 0.3, 0.42] * 2)}
    scores |= {"near": (23, [0.3, 0.25, 0.4] * 2), "old": (22, [None] * 6)}
    rows = [
        row(method, image, psnr + image, crps=value)
        for method, (psnr, values) in scores.items()
        for image, value in enumerate(values)
    ]
    table = standings(rows)
    assert table["crps_place"].dropna().to_dict() == {"sharp": "3", "right": "1 ◊", "near": "2 ◊"}
    test = scipy.stats.ttest_rel(scores["sharp"][1], scores["right"][1])
    assert table.loc["sharp", ["crps_gap_low", "crps_gap_high"]].tolist() == pytest.approx(
        test.confidence_interval()
    )
    said = conclusion(make_boards(frame(rows))[0])
    assert said.endswith("which 3 entries have, right leads. near could still be the best too.")


def test_an_entry_shows_its_worst_rhat_and_no_efficiency_unless_every_chain_mixed():
    figures = [(1.01, 50.0), (None, 40.0), (1.7, None), (1.2, 30.0)]
    table = standings(
        [row("a", k, 20, rhat=r, ess_slow_per_knfe=ess) for k, (r, ess) in enumerate(figures)]
    )
    assert table["rhat"]["a"] == 1.7
    assert np.isnan(table["ess_slow_per_knfe"]["a"])


def test_redefined_figures_are_never_shown_across_formats():
    figures = {"kind": "sampler", "coverage_90": 0.9, "rhat": 1.0, "ssim": 0.5}
    old, new = row("old", 0, 20, format=None, **figures), row("new", 0, 19, **figures)
    (board,) = make_boards(frame([old, new]))
    table = board.standings.set_index("label")
    assert table.loc["old", ["coverage_90", "rhat"]].isna().all()
    assert (table["ssim"]["old"], table["rank"]["old"], table["rhat"]["new"]) == (0.5, 1, 1)
    assert format_note(board).endswith("do not compare: old.")
    (alone,) = make_boards(frame([old]))
    assert alone.standings["coverage_90"][0] == 0.9
    assert "format 1" in format_note(alone)


def entry(method, denoiser, nfe=None):
    kind = "sampler" if nfe else "baseline"
    return row(method, 0, 20.0, denoiser=denoiser, kind=kind, params=json.dumps({"nfe": nfe}))


@pytest.mark.parametrize(
    ("usual", "its_form", "other"),
    [("ct-lite", "ct-prox-lite", "lite"), ("my-net", "gs-my-net", "their-net")],
)
def test_networks_whose_names_end_alike_are_not_one_backbone(usual, its_form, other):
    rows = [entry("a", usual, 300), entry("b", its_form, 300), entry("c", other, 300)]
    (board,) = make_boards(frame(rows))
    assert [label[0] for label in board.standings["label"] if "†" in label] == ["c"]
    assert terms_note(board).endswith(f"have {usual} and 300 NFE.")


def test_an_entry_on_another_backbone_or_budget_is_marked():
    alike = [entry("a", "base", 500), entry("b", "prox-base", 500), entry("c", "base")]
    others = [entry("d", "lite", 500), entry("e", "base", 300), entry("f", "bm3d")]
    (board,) = make_boards(frame([*alike, entry("g", None), *others]))
    assert {label[0] for label in board.standings["label"] if "†" in label} == set("def")
    assert terms_note(board).endswith("have base and 500 NFE.")
    for rows in (alike, others):  # all the same, and no two the same
        (board,) = make_boards(frame(rows))
        assert not terms_note(board)
        assert not board.standings["label"].str.contains("†").any()


def test_two_parts_of_one_dataset_are_named_by_what_differs():
    rows = [
        row("a", 0, 20, collection=part, dataset_variant=f"crop=8, part={part}") for part in "xy"
    ]
    subjects = [board.subject for board in make_boards(frame(rows))]
    assert subjects == ["made-up (part=x)", "made-up (part=y)"]
    assert make_boards(frame(rows[:1]))[0].subject == "made-up"
