"""Boards on which each image has its own kernel and α."""

import re

import numpy as np
import pandas as pd
import pytest
from mixed_rows import mixed

from pnpbench import write_report
from pnpbench.cli.printing import print_ranking
from pnpbench.report.curves import mean_curve
from pnpbench.report.overview import overviews
from pnpbench.report.ranking import make_boards
from synthetic import frame, row, write_results

SCORES = np.random.default_rng(0).normal(25, 3, 18)
SAID = "at α = 5 and 10: one level"


def two_methods():
    remark = lambda image: "one level" if image % 3 < 2 else None  # noqa: E731
    return mixed("a", SCORES, commit="abc123", tuned="t") + mixed("b", SCORES - 1, remark=remark)


def test_it_is_one_board_with_a_view_for_each_alpha_that_no_overview_counts():
    boards = whole, *views = make_boards(frame(two_methods()))
    assert whole.title == "cbsd68 (standard) · mixed kernels · all α"
    assert whole.standings["psnr"][0] == pytest.approx(SCORES.mean())
    assert [view.alpha for view in views] == [5, 10, 20]
    assert [view.standings["psnr"][0] for view in views] == pytest.approx(
        SCORES.reshape(-1, 3).mean(0)
    )
    assert [board.standings["remark"][1] for board in boards] == [SAID, *["one level"] * 2, ""]
    (overview,) = overviews(boards)
    assert [board.key for board in overview.boards] == [whole.key]


def test_part_of_it_is_not_ranked_and_has_no_views():
    (board,) = make_boards(frame(mixed("a", SCORES[:6], size=18)))
    assert board.standings["note"][0].startswith("12 missing of 18")
    boards = make_boards(frame(mixed("a", SCORES) + mixed("b", SCORES[:17] + 1, size=18)))
    assert [len(board.ranked) for board in boards] == [1, 2, 2, 1]


@pytest.mark.parametrize("method", ["a", "b"])
def test_another_mix_under_the_same_name_is_another_board(method):
    rows = mixed("a", SCORES, finished="1") + mixed(method, SCORES + 1, first_alpha=1, finished="2")
    wholes = [board for board in make_boards(frame(rows)) if not board.is_view]
    assert [board.ranked["psnr"].item() - SCORES.mean() for board in wholes] == pytest.approx(
        [0, 1]
    )


def test_a_mean_curve_is_over_every_image_at_every_point():
    points = [("long", 1, 10), ("long", 2, 20), ("long", 4, 40), ("short", 2, 0), ("short", 3, 10)]
    curves = pd.DataFrame(points, columns=["cell", "nfe", "psnr"]).assign(seconds=1.0)
    assert mean_curve(curves, 2, "psnr")["psnr"].tolist() == [10, 20, 25]
    assert mean_curve(curves, 3, "psnr").empty


def test_remarks_and_no_tie_in_the_terminal_the_exports_and_the_page(tmp_path, browse, capsys):
    few = [row(m, k, 20.0 + k, alpha=alpha) for m in "ab" for k in range(3) for alpha in (1.0, 2.0)]
    print_ranking(frame(rows := two_methods() + few))
    page = browse(write_report(write_results(tmp_path, rows)))
    texts = [(tmp_path / f"ranking.{end}").read_text("utf-8") for end in ("md", "tex", "csv")]
    texts[2] = texts[2].partition("\n")[2]
    for shown in (capsys.readouterr().out, page.locator("body").text_content(), *texts):
        assert "= 5 and 10: one level" in shown
        assert not re.search(r"\btie[sd]?\b|\d=", shown)
        assert "too few images to test" in shown or shown is texts[2]
    assert "48 ok" in page.locator("footer").inner_text()
    board = page.locator(".board:visible")
    assert SAID in board.locator(".brief").inner_text()
    board.get_by_text("Every cell, with").click()
    page.select_option("[name=alpha]", "10")
    assert page.locator("#cells tbody tr").count() == 12
    page.locator("#cells tbody tr").first.click()
    assert "abc123" in page.locator("dialog").inner_text()
    page.keyboard.press("Escape")
    page.set_viewport_size({"width": 390, "height": 700})
    page.locator("#overall summary").click()
    assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_the_page_of_standard_names_the_entries_that_it_lacks(tmp_path):
    rows = mixed("pip", SCORES, denoiser="base") + mixed("wiener", SCORES - 1)
    page = write_report(write_results(tmp_path, rows)).read_text("utf-8")
    absent = re.split(", | and ", re.search(r"not been compared here with (.*?)\.<", page)[1])
    assert {"dps", "pip + bm3d"} <= set(absent)
    assert not {"wiener", "pip", "pip + base"} & set(absent)
