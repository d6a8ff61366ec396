"""The page as a reader works it: by keyboard, on a phone, and with many methods."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from skimage.color import deltaE_ciede2000, rgb2lab

from pnpbench import write_report
from pnpbench.report.looks import method_colours
from pnpbench.report.overview import overviews
from pnpbench.report.ranking import make_boards
from pnpbench.report.sentences import conclusion
from synthetic import frame, row, write_results

METHODS = ("root-langevin", "latent-langevin", "dps", "daps", "psgla", "pnp-dm", "pnp-mla")
METHODS += ("prox-diffpir", "rpnp-ula", "ppnp-ula", "rpnp-skrock", "log-langevin")
COMMAND = "pnpbench run made-up --only image=0"


def scored(**place):
    common = {"kind": "sampler", "denoiser": "base", "seconds": 33.0, "command": COMMAND}
    return [
        row(method, image, 30.0 - n, crps=0.1 + n / 100, coverage_90=0.9, **common, **place)
        for n, method in enumerate(METHODS)
        for image in range(2)
    ]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    tracks = [("cbsd10", 5.0), ("cbsd10", 10.0), ("lidc", 5.0), ("fmd", 0.0)]
    rows = [
        one
        for task, alpha in tracks
        for one in scored(task=task, dataset=task, collection=task, alpha=alpha)
        if (task, one["method"]) != ("fmd", METHODS[1])
    ]
    curves = [
        {"cell": one["cell"], "nfe": nfe, "seconds": nfe / 10, "psnr": one["psnr"] - lack}
        for one in rows
        for nfe, lack in ((1, 8), (10, 0))
    ]
    return write_report(write_results(tmp_path_factory.mktemp("site"), rows, curves))


def test_it_opens_on_the_overall_standing_and_explains_its_names(site, browse):
    page = browse(site)
    lead = page.locator("#lead")
    assert "root-langevin is first by PSNR" in lead.inner_text()
    assert "The best of the rest: latent-langevin (" in lead.inner_text()
    assert lead.bounding_box()["y"] < 100
    board = page.locator(".board:visible")
    assert "photographs" in board.locator(".about").inner_text()
    board.get_by_text("What the names mean").click()
    assert "base\nA prior." in board.locator("[data-part=names]").inner_text()
    page.get_by_role("link", name="How to enter").click()
    page.get_by_text("pnpbench submit mine.py").wait_for()
    assert page.get_by_role("link", name="Manual", exact=True).get_attribute("href").endswith(".md")


def test_the_reader_chooses_what_the_charts_draw_and_enlarges_one(site, browse):
    page = browse(site)
    panel = page.locator(".board:visible [data-part=figures]")
    panel.locator("summary").click()
    panel.get_by_text("10 of 12 entries are drawn.").wait_for()
    panel.get_by_role("button", name="none").click()
    for name in (METHODS[0], METHODS[-1]):
        panel.get_by_label(f"{name} + base").check()
    page.select_option("[name=alpha]", "10")
    chart = panel.locator(".plots svg").first
    assert chart.locator(".series title").all_text_contents() == [
        f"{name} + base" for name in (METHODS[0], METHODS[-1])
    ]
    level = chart.locator("text[text-anchor]", has_text="30").get_attribute("y")
    end = chart.locator(".series path").first.get_attribute("d").rpartition(",")[2]
    assert float(end) == pytest.approx(float(level) - 4)
    chart.click()
    large = page.locator("dialog svg").first.bounding_box()
    assert large["height"] > 1.5 * chart.bounding_box()["height"]


def test_the_keyboard_the_mouse_and_the_history_do_what_is_expected(site, browse):
    page = browse(site)
    dialog, first = page.locator("dialog"), page.title()
    page.focus("[name=alpha]")
    page.keyboard.press("ArrowDown")
    assert page.title() != first
    assert page.evaluate("document.activeElement.name") == "alpha"
    page.locator(".board:visible").get_by_text("Every cell, with").click()
    page.locator("#cells tbody tr").first.focus()
    for opened in (True, False, True):
        page.keyboard.press("Enter")
        assert dialog.is_visible() == opened
    box = dialog.locator("dd").first.bounding_box()
    page.mouse.move(box["x"] + 50, box["y"] + 5)
    page.mouse.down()
    page.mouse.move(2, box["y"] + 5)
    page.mouse.up()
    dialog.get_by_role("button", name="Copy").click()
    assert page.evaluate("getSelection().toString()").strip() == COMMAND
    page.go_back()
    dialog.wait_for(state="hidden")
    assert page.title() == first
    page.goto(f"{site.as_uri()}#cbsd11")
    page.get_by_text("no board named “cbsd11”").wait_for()


def test_a_phone_cuts_no_figure_of_the_first_tables(site, browse):
    page = browse(site)
    page.set_viewport_size({"width": 390, "height": 800})
    frames = page.locator(".scroll:has(.brief):visible").all()
    assert [one.evaluate("e => e.scrollWidth - e.clientWidth") for one in frames] == [0, 0]


def test_no_two_methods_look_alike():
    colours = [list(bytes.fromhex(c[1:])) for c in method_colours(map(str, range(24))).values()]
    assert pdist(rgb2lab(np.array(colours) / 255), deltaE_ciede2000).min() > 14


def test_every_problem_and_entry_of_a_dataset_is_in_its_overview():
    rows = [row(f"m{m}", 0, 20.0 + m, alpha=1.0 + a) for m in range(14) for a in range(14)]
    (overview,) = overviews(make_boards(frame([*rows, row("failed", 0, None)])))
    assert (len(overview.boards), len(overview.rows)) == (14, 15)
    assert "14 of 14 problems" in overview.sentence


def test_a_method_that_matches_at_one_setting_is_not_said_to_match():
    verdicts = [("a", "matches-clean"), ("b", "matches-clean"), ("b", "flagged"), ("c", "flagged")]
    errors = {"mean_error_clean": 0.1, "std_error_clean": 0.1}
    rows = [
        row(method, 0, 20.0, entry=str(n), variant=f"n={n}", verdict=verdict, **errors)
        for n, (method, verdict) in enumerate(verdicts)
    ]
    said = conclusion(*make_boards(frame(rows)))
    assert "At every setting that was run: a. Only at some settings: b. At none: c." in said
