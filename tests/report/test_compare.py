import json

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from mixed_rows import mixed
from typer.testing import CliRunner

import pnpbench
from helpers import ROOT
from pnpbench import InputError
from pnpbench.cli.app import app
from pnpbench.report import statistics
from pnpbench.report.pairs import compare_names
from pnpbench.report.verdicts import against_published, pair_sentences
from synthetic import frame, row, rows_of, write_results

BASE = np.random.default_rng(0).normal(25, 3, 20)


def compared(rows, a="a", b="b", metric="psnr"):
    return compare_names(frame(rows), a, b, metric)


@pytest.fixture
def shipped(tmp_path, monkeypatch):
    """Stands for the folder of published rows in a wheel."""
    (folder := tmp_path / "published").mkdir()
    monkeypatch.setattr("pnpbench.commands.published.SHIPPED", folder)
    monkeypatch.setattr("pnpbench.commands.report.PACKAGE", folder)
    return folder


def test_boards_that_share_images_are_pooled_by_image_as_scipy_does():
    a, b = np.random.default_rng(1).normal([[[25.5]], [[25]]], 1, (2, 3, 12))
    rows = [
        row(method, image, psnr, alpha=alpha, entry=f"{method}{alpha}")
        for method, scores in (("a", a), ("b", b))
        for alpha, own in zip((5.0, 10.0, 20.0), scores, strict=True)
        for image, psnr in enumerate(own)
    ]
    result, gaps = compared(rows), (a - b).mean(0)
    interval = scipy.stats.ttest_1samp(gaps, 0).confidence_interval()
    assert [result[k] for k in ("gap", "low", "high")] == pytest.approx([gaps.mean(), *interval])
    assert (result["wins"], result["units"], result["problems"]) == ((gaps > 0).sum(), 12, 36)
    tail = scipy.stats.binom.sf(max(result["wins"], 12 - result["wins"]) - 1, 12, 0.5)
    assert result["p_value"] == pytest.approx(2 * tail)


def test_a_method_means_its_best_entry_by_the_metric_and_a_label_means_one():
    rows = mixed("a", BASE + 1, denoiser="n") + mixed("b", BASE, crps=0.2)
    rows += mixed("a", BASE - 1, denoiser="n", entry="c", variant="objective=crps", crps=0.1)
    by_psnr, by_crps = compared(rows), compared(rows, metric="crps")
    assert (by_psnr["a"], by_psnr["gap"]) == ("a + n", pytest.approx(1))
    assert "best of its method's 2 entries" in " ".join(pair_sentences(by_psnr))
    assert (by_crps["gap"], by_crps["wins"]) == (pytest.approx(-0.1), 20)
    assert by_crps["verdict"] == "better"
    assert compared(rows, "A + n (tuned for CRPS) †")["gap"] == pytest.approx(-1)
    assert compared(rows, "a", "a + n")["gap"] == pytest.approx(-2)
    with pytest.raises(InputError, match="no entry with crps"):
        compared(rows, "a + n", metric="crps")


def test_a_label_needs_no_brackets():
    rows = mixed("a", BASE + 1, denoiser="n") + mixed("b", BASE)
    rows += mixed("a", BASE - 1, denoiser="hub", entry="c", variant="model=some/one")
    result = compared(rows, "a + hub")
    assert (result["a"], result["gap"]) == ("a + hub (model=some/one)", pytest.approx(-1))
    with pytest.raises(InputError, match="unknown method"):
        compared(rows, "a + hu")


@pytest.mark.parametrize("status", ["failed", "diverged"])
def test_an_unfinished_cell_is_a_loss_and_leaves_no_mean(status):
    rows = mixed("a", BASE + 1, status=lambda k: "ok" if k < 8 else status) + mixed("b", BASE)
    result = compared(rows)
    assert [result[key] for key in ("gap", "low", "wins", "losses")] == [None, None, 8, 12]
    assert "a failed or diverged on 12 problems" in " ".join(pair_sentences(result))
    assert compared(rows, "b", "a")["wins"] == 12
    sound = mixed("a", BASE - 1, entry="sound", variant="step=1")
    assert compared(rows + sound)["gap"] == pytest.approx(-1)


def test_only_common_problems_with_the_same_counts_are_compared():
    counts = ("9 100 1 1 1 1", "9 900 1 1 1 1")
    theirs = mixed("b", BASE, measured=counts[0])
    mine = mixed("a", BASE[:10] + np.arange(10), measured=lambda k: counts[k > 6])
    result = compared(mine + theirs)
    assert [result[key] for key in ("units", "other_counts", "not_shared")] == [7, 3, 10]
    assert result["gap"] == pytest.approx(3)
    with pytest.raises(InputError, match="other counts"):
        compared(mixed("a", BASE, measured=counts[1]) + theirs)
    with pytest.raises(InputError, match="no problem in common"):
        compared(mixed("a", BASE, operator_variant="plugin=mine.py") + theirs)


def test_a_plugin_does_not_answer_to_the_built_in_name():
    rows = [*rows_of(a=[20], b=[20]), row("a", 0, 30, entry="p", variant="plugin=mine.py")]
    assert compared(rows)["gap"] == 0
    assert compared(rows, "a (plugin mine.py)", "a")["gap"] == 10
    assert "too few images to test" in " ".join(pair_sentences(compared(rows)))


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (("wiener", "wienner"), "did you mean 'wiener'"),
        (("wiener", "Wiener"), "name the same entries"),
        (("wiener", "b", "coverage_90"), "unknown metric"),
    ],
)
def test_a_wrong_name_is_an_error(names, message):
    with pytest.raises(InputError, match=message):
        compared(rows_of(wiener=[20], b=[20]), *names)


def test_the_command_reads_the_published_standard_and_writes_nothing_there(shipped):
    write_results(shipped / "other", rows_of(a=[20.0], b=[22.0]))
    with pytest.raises(InputError, match=r"'standard' has no published rows.*other"):
        pnpbench.compare("a", "b")
    with pytest.raises(InputError, match="Published: other"):
        pnpbench.published("standard")
    write_results(shipped / "standard", mixed("a", BASE + 1) + mixed("b", BASE))
    for name in ("curves", "acf"):
        (shipped / "standard" / f"{name}.parquet").unlink()
    before = set(shipped.rglob("*"))
    result = json.loads(CliRunner().invoke(app, ["compare", "a", "b", "--json"]).stdout)
    assert (result["gap"], result["wins"], result["p_value"]) == pytest.approx((1, 20, 2**-19))
    assert "a is better on most images" in CliRunner().invoke(app, ["compare", "b", "a"]).stdout
    assert pnpbench.compare("a", "b", "other")["gap"] == -2
    assert (len(pnpbench.published()), len(pnpbench.published("standard"))) == (42, 40)
    with pytest.raises(InputError, match="inside the installed package"):
        pnpbench.write_report(shipped)
    assert set(shipped.rglob("*")) == before


def test_a_checkout_publishes_its_leaderboard():
    stored = pd.read_parquet(ROOT / "leaderboard/cbsd10/results.parquet")
    assert pnpbench.published("cbsd10")["psnr"].equals(stored["psnr"])
    means = stored.groupby("method")["psnr"].mean()
    gap = pnpbench.compare("richardson-lucy", "wiener", "cbsd10")["gap"]
    assert gap == pytest.approx(means["richardson-lucy"] - means["wiener"])


def test_holms_adjustment_by_hand():
    assert statistics.holm([0.04, 0.01, 0.03, 0.6]) == pytest.approx([0.09, 0.04, 0.09, 0.6])


def test_a_submission_meets_every_published_entry_and_allows_for_their_number():
    everyone = np.tile(BASE, 2)
    narrowly = everyone + np.where(np.arange(40) < 15, -1, 1)  # p = 0.04 by itself
    theirs = (
        mixed("weak", everyone - 1, crps=0.3) + mixed("near", narrowly) + mixed("nigh", narrowly)
    )
    theirs += mixed("strong", everyone + 1, crps=0.2)
    theirs += mixed("strong", everyone - 2, crps=0.05, entry="c", variant="objective=crps")
    mine = mixed("mine", BASE, size=40)
    mine += mixed("mine", BASE - 3, size=40, crps=0.1, entry="m", variant="objective=crps")
    mine += [row("mine", 0, 99.0, dataset="exact", verdict="flagged")]
    theirs += [row("weak", 0, 9.0, dataset="exact", verdict="flagged")]
    results, sentences = against_published(frame(mine), frame(theirs))
    json.dumps(results, allow_nan=False)
    assert {r["rival"]: (r["verdict"], r["crps"] and r["crps"]["verdict"]) for r in results} == {
        "strong": ("worse", "better"),
        "near": ("undecided", None),
        "nigh": ("undecided", None),
        "weak": ("better", "better"),
        "strong (tuned for CRPS)": ("better", "worse"),
    }
    assert {result["units"] for result in results} == {20}
    assert "By PSNR, mine is beaten by strong [-1.00 dB, won 0 of 20]." in sentences
    assert "With 5 comparisons" in " ".join(sentences)
    assert against_published(frame(mine), pd.DataFrame())[0] == []
    assert "no problem in common" in against_published(frame(mine), frame(rows_of(a=[1])))[1][1]
