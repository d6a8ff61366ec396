"""The manual's tables hold the figures of the published rows."""

import re
from itertools import combinations

import pandas as pd

from helpers import ROOT


def table(heading, page="README.md"):
    """The page's table with that second heading, as {method: its other cells}."""
    text = (ROOT / page).read_text("utf-8").replace("**", "")
    (body,) = re.findall(rf"\| Method \| {heading} .*\n\|-.*\n((?:\|.*\n)+)", text)
    lines = [[cell.strip() for cell in line.split("|")[1:-1]] for line in body.splitlines()]
    return {re.search("`(.*?)`", name)[1]: cells for name, *cells in lines}


def rows_of(task):
    return pd.read_parquet(ROOT / "leaderboard" / task / "results.parquet")


def test_the_headline_table_has_the_best_entries_of_every_method_on_standard():
    expected = {}
    for method, rows in rows_of("standard").groupby("method"):
        entries = rows.groupby("entry")
        assert (rows["status"] == "ok").all() and (entries.size() == 68).all()
        means = entries[["psnr", "crps", "coverage_90", "gflop"]].mean()
        best = means.loc[means["crps"][entries["crps"].count() == 68].idxmin()]
        cover = "" if pd.isna(best["coverage_90"]) else f"{best['coverage_90']:.0%}"
        sharpest = means.loc[means["psnr"].idxmax()]
        cost = float(f"{sharpest['gflop']:.2g}")
        expected[method] = [f"{sharpest['psnr']:.2f}", f"{best['crps']:.3f}", cover, f"{cost:,g}"]
    assert table("PSNR") == expected


def test_the_readme_gives_the_psnr_of_the_rivals_that_are_kept_whole():
    rows = rows_of("standard")
    whole = rows[rows["variant"].str.contains("label=")]
    best = whole.groupby(["method", "entry"])["psnr"].mean().groupby("method").max()
    sentence = f"Kept whole, they have {best['daps']:.2f} and {best['pnp-dm']:.2f} dB."
    assert sentence in (ROOT / "README.md").read_text("utf-8")


def test_the_table_of_ct_has_each_methods_best_entry():
    rows = rows_of("lidc").fillna({"denoiser": ""})
    rows = rows.query("dataset == 'lidc' and alpha == 10 and denoiser != 'ct-base'")
    means = rows.groupby(["method", "params_hash", "denoiser"])["psnr"].mean()
    best = means.groupby("method").max()
    printed = table("CT,")
    assert len(printed) == 9
    assert printed == {method: [f"{best[method]:.2f}"] for method in printed}


def test_the_findings_give_both_orders_of_thumbnails():
    means = rows_of("thumbnails").pivot_table("psnr", "method", "denoiser")[["base", "diffusers"]]
    expected = {method: [f"{psnr:.2f}" for psnr in row] for method, row in means.iterrows()}
    assert table("With `base`", "docs/findings.md") == expected
    agree = [(a - b).prod() > 0 for a, b in combinations(means.to_numpy(), 2)]
    sentence = f"agree on {sum(agree)} of the {len(agree)} pairs"
    assert sentence in (ROOT / "docs/findings.md").read_text("utf-8")
