import os
import shutil
from pathlib import Path

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from helpers import QUICK_SAMPLER, ROOT, run, write_task
from pnpbench import InputError, write_report
from pnpbench.store.folder import Store
from synthetic import row, rows_of, write_results

HOSTILE = "=1+1</script><img src=x onerror=alert(1)>|$\\bad_{x}%"


@pytest.fixture
def browse():
    """Opens a page, and in the end asserts that it gave no error and no network request."""
    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    executable = next(filter(None, map(shutil.which, names)), None)
    if not executable:
        pytest.skip("needs Chromium on PATH, or named by CHROMIUM")
    faults = []
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
        page = playwright.chromium.launch(executable_path=executable, args=quiet).new_page()
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda r: r.url.startswith(("file:", "data:")) or faults.append(r.url))
        yield lambda path: page.goto(path.absolute().as_uri()) and page
    assert faults == []


def test_the_page_sorts_filters_and_explains_a_cell(project, browse):
    rows = run(
        write_task(f'"wiener", "richardson-lucy", {QUICK_SAMPLER}, "fbp"', top="alpha = [5, 20]")
    )
    page = browse(write_report("out"))
    board = page.locator(".board").first

    def methods():
        return [tr.get_attribute("data-method") for tr in board.locator("tbody tr:visible").all()]

    means = rows.query("alpha == 5").groupby("method")["psnr"].mean().dropna().sort_values()
    assert methods() == [*means.index[::-1], "fbp"]
    assert board.locator(".best").first.inner_text() == f"{means.max():.2f}"
    board.get_by_role("button", name="PSNR").click()
    assert methods() == [*means.index, "fbp"]
    board.get_by_text("Figures").click()
    board.get_by_text("Pictures: a").click()
    board.locator(".strip img").first.click()
    page.wait_for_function("document.querySelector('dialog img').naturalWidth == 28")
    page.keyboard.press("Escape")
    page.select_option("[name=alpha]", "5")
    page.select_option("[name=denoiser]", "tv")
    assert (page.locator(".board:visible").count(), methods()) == (1, ["rpnp-ula"])
    assert page.locator("#cells tbody tr").count() == 2
    page.locator("#cells tbody tr").first.click()
    assert "pnpbench run task.toml --only image=a" in page.locator("dialog").inner_text()


def test_names_and_messages_stay_text(tmp_path, browse):
    rows = [row(HOSTILE, HOSTILE, 20.0, kernel=HOSTILE), row("b", HOSTILE, None, message=HOSTILE)]
    page = browse(write_report(write_results(tmp_path, rows)))
    assert page.locator(".board td.name").first.inner_text() == HOSTILE
    assert HOSTILE in page.locator(".note").inner_text()
    assert page.locator("img[src=x]").count() == 0
    assert pd.read_csv(tmp_path / "ranking.csv")["method"][0] == f"'{HOSTILE}"
    assert r"\textbar{}\$\textbackslash{}bad\_\{x\}\%" in (tmp_path / "ranking.tex").read_text(
        "utf-8"
    )
    assert r"\<img src=x onerror=alert(1)\>\|" in (tmp_path / "ranking.md").read_text("utf-8")


def test_exports_mark_the_best_and_second_best(tmp_path):
    write_report(write_results(tmp_path, rows_of(a=[21.0], b=[22.0], c=[20.0])))
    assert "| 1 | b | **22.00** |" in (tmp_path / "ranking.md").read_text("utf-8")
    assert r"2 & a & \underline{21.00}" in (tmp_path / "ranking.tex").read_text("utf-8")


def test_results_from_several_people_merge(project):
    run(write_task(), "mine")
    run(write_task('"wiener", "richardson-lucy"', top='name = "theirs"\nalpha = 10'), "theirs")
    run(write_task(top="seed = 1\nalpha = 10"), "other-noise")
    for _ in range(2):
        write_report(["mine", "theirs", "other-noise"], "all")
    merged = pd.read_parquet("all/results.parquet")
    assert len(merged) == len(pd.read_parquet("all/curves.parquet")) == 8
    assert all(Path("all", name).exists() for name in merged["arrays"])
    ranks = pd.read_csv("all/ranking.csv").groupby("board")["rank"].agg(list)
    assert sorted(ranks) == [[1], [1, 2]]


def test_a_public_page_shows_no_private_picture(project):
    run(write_task(), "site/private")
    run(
        "demo",
        "site/demo",
        overrides={"demo.size": 16},
        only={"method": "wiener", "image": "coffee"},
    )
    html = write_report("site", public=True).read_text("utf-8")
    assert ("Pictures: coffee" in html, "Pictures: a" in html) == (True, False)
    assert len(list(Path("site/gallery").iterdir())) == 4
    assert not Path("site/results.parquet").exists()


def test_a_folder_without_results_is_an_error(tmp_path):
    with pytest.raises(InputError, match=r"holds no results\.parquet"):
        write_report(tmp_path)


def test_the_published_results_open_whole():
    files = list((ROOT / "leaderboard").glob("*/results.parquet"))
    assert files
    for file in files:
        plain = pd.read_parquet(file)
        assert Store(file.parent).read()["results"].to_pandas()[plain.columns].equals(plain)
        assert plain.loc[plain["status"] == "ok", "psnr"].notna().all()


def test_a_wide_range_of_light_is_plotted_and_fmd_has_its_published_figures(tmp_path):
    def page(name, alphas, **columns):
        rows = [row(m, 0, 20 + a**0.5, alpha=a, **columns) for m in "ab" for a in alphas]
        return write_report(write_results(tmp_path / name, rows)).read_text("utf-8")

    assert "Quality against light" in page("wide", (0.5, 10.0, 300.0))
    assert len(list(tmp_path.glob("wide/figures/*-light.svg"))) == 1
    narrow, measured = page("narrow", (5.0, 10.0, 20.0)), page("fmd", (0.0,), dataset="fmd")
    assert "Quality against light" not in narrow + measured
    assert "Noise2Noise" in measured
    assert "Noise2Noise" not in narrow
