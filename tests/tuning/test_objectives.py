"""Searches for PSNR and CRPS, on mixed boards, and what a run makes of them."""

import json
import logging
import math
from collections import Counter
from itertools import product
from pathlib import Path
from unittest.mock import Mock

import pandas as pd
import pytest

import pnpbench
from helpers import ROOT, photograph, run, write_plugin, write_png, write_task
from pnpbench.execution import compute
from pnpbench.registry import load_registry
from pnpbench.task.boards import dealt
from pnpbench.task.loading import load_task
from pnpbench.task.tuned import Tuned, read_tuned, record_tuned

# Its samples are N(0.5, spread²), and the images are 0.5 ± 0.1: PSNR wants no spread at all, and
# CRPS about 0.1.
SPREAD = """
    class Spread(pnpbench.IndependentSampler):
        name = "spread"
        revision = 1
        default_denoiser = "exact-mixture"
        search = {"spread": pnpbench.Range(0.01, 0.4)}
        first_trials = [{"spread": 0.01}, {"spread": 0.1}]
        nfe: int = 19
        spread: float = 0.4
        def departs_from_paper(self): return "no spread" if self.spread < 0.02 else None
        def sample(self, noise, target, rng):
            target.prior.charge(len(noise))
            return 0.5 + self.spread * noise

    class Speckle(pnpbench.Dataset):
        name = "speckle"
        seed: int = 0
        count: int = 2
        def images(self):
            for k in range(self.count):
                rng = torch.Generator().manual_seed(100 * self.seed + k)
                pixels = (0.5 + 0.1 * torch.randn(1, 16, 16, generator=rng)).clamp(0, 1)
                yield pnpbench.Image(str(k), pixels.numpy())
"""
TASK = """
alpha = 10
metrics = "psnr"
datasets = { name = "speckle" }
validation = { name = "speckle", seed = 1, count = 3 }
operators = "identity"
methods = [{ name = "spread" }]
"""


@pytest.fixture
def options(project):
    Path("task.toml").write_text(TASK)
    return {"plugins": [write_plugin(SPREAD, samplers="Spread", datasets="Speckle")], "jobs": 0}


def spreads(rows):
    return {(row.variant, json.loads(row.params)["spread"]) for row in rows.itertuples()}


def test_one_search_gives_an_entry_for_each_objective(options, caplog):
    chosen = pnpbench.tune("task.toml", "trials", trials=3, objective="psnr,crps", **options)
    assert chosen["objective"].tolist() == ["psnr", "crps"]
    assert chosen["chosen"].tolist() == [{"spread": 0.01}, {"spread": 0.1}]
    assert chosen["psnr"][0] > chosen["psnr"][1]
    assert chosen["held_out_crps"][1] < chosen["held_out_crps"][0]
    assert pd.read_parquet("trials/results.parquet")["params_hash"].nunique() == 3
    with caplog.at_level(logging.INFO):
        rows = run(**options)
    assert spreads(rows) == {("", 0.01), ("objective=crps", 0.1)}
    assert rows["remark"].fillna("").tolist() == ["no spread", "no spread", "", ""]
    assert rows["tuned"][3] == "task.tuned.toml: identity, α=10, for CRPS"
    assert "takes the settings in task.tuned.toml for CRPS on identity at α = 10" in caplog.text
    # Where the task leaves nothing for them to differ in, there is one entry.
    assert len(run(overrides={"spread": 0.2}, **options)) == 2


def test_entries_share_the_chains_in_which_their_settings_agree(options, monkeypatch):
    task = TASK.replace("alpha = 10", "alpha = [5, 10]\nmixed = true")
    Path("task.toml").write_text(task.replace('"speckle" }', '"speckle", count = 4 }'))
    entry = {"method": "spread", "denoiser": "exact-mixture", "operator": "identity"}
    for alpha, objective in product((5, 10), ("psnr", "crps")):
        chosen = {"spread": 0.2 if (alpha, objective) == (5, "crps") else 0.1}
        tuned = Tuned(**entry, alpha=alpha, objective=objective, chosen=chosen)
        record_tuned(Path("task.tuned.toml"), tuned)
    assert (run(dry_run=True, **options)["seconds"] == 0).sum() == 2
    chains = Mock(wraps=compute.run_method)
    monkeypatch.setattr(compute, "run_method", chains)
    rows = run(**options)
    assert (len(rows), chains.call_count) == (8, 6)
    assert all(Path("out", name).is_file() for name in rows["arrays"])
    curves = pd.read_parquet("out/curves.parquet")
    assert set(curves["cell"]) == set(rows["cell"])

    copied = rows.query("alpha == 10 and variant == 'objective=crps'").reset_index(drop=True)
    alone = run(out="alone", only={"cell": list(copied["cell"])}, **options)
    assert chains.call_count == 8
    same = [column for column in rows if column not in ("seconds", "finished")]
    pd.testing.assert_frame_equal(copied[same], alone[same])


def test_a_search_for_crps_alone_is_what_a_run_takes(options):
    pnpbench.tune("task.toml", trials=3, objective="CRPS", **options)
    assert spreads(run(**options)) == {("objective=crps", 0.1)}
    with pytest.raises(pnpbench.InputError, match="did you mean 'crps'"):
        pnpbench.tune("task.toml", objective="crp", **options)


def test_a_label_has_a_search_of_its_own_within_its_ranges(options):
    wide = '{ name = "spread", label = "wide", search.spread = [0.1, 0.4] }'
    Path("task.toml").write_text(TASK.replace('"spread" }]', f'"spread" }}, {wide}]'))
    pnpbench.tune("task.toml", trials=3, **options)
    assert spreads(run(**options)) == {("", 0.01), ("label=wide", 0.1)}


def test_another_task_borrows_settings_and_the_length_of_a_run(options):
    entry = {"method": "spread", "denoiser": "base", "operator": "blur", "alpha": 20}
    chosen = {"spread": 0.03, "samples": 10}
    worse = Tuned(**entry, given={"nfe": 30}, chosen={"spread": 0.2}, psnr=19)
    for tuned in (worse, Tuned(**entry, given={"nfe": 50}, chosen=chosen, psnr=20)):
        record_tuned(Path("other.tuned.toml"), tuned)
    Path("other.toml").touch()
    table = '{ name = ["spread", "rpnp-ula"], nfe = 200, chains = 4, tuned_for = "other.toml" }'
    Path("task.toml").write_text(TASK.replace('{ name = "spread" }', table))
    rows = run(**options)
    assert (set(rows["method"]), rows["entry"].nunique()) == ({"spread"}, 1)
    used = json.loads(rows["params"][0])
    assert (used["spread"], used["nfe"] // used["samples"]) == (0.03, 5)


@pytest.mark.parametrize(
    ("file", "denoiser"), [("other.tuned.toml", "base"), ("task.tuned.toml", "exact-mixture")]
)
def test_borrowed_settings_are_the_named_tasks_for_the_same_denoiser(options, file, denoiser):
    entry = {"method": "spread", "operator": "blur", "alpha": 10}
    right = Tuned(**entry, denoiser="exact-mixture", chosen={"spread": 0.03}, psnr=19)
    record_tuned(Path("other.tuned.toml"), right)
    record_tuned(Path(file), Tuned(**entry, denoiser=denoiser, chosen={"spread": 0.2}, psnr=20))
    Path("other.toml").touch()
    Path("task.toml").write_text(
        TASK.replace('"spread" }]', '"spread", tuned_for = "other.toml" }]')
    )
    assert spreads(run(**options)) == {("tuned_for=other.toml", 0.03)}


def test_a_run_warns_of_settings_that_were_found_for_other_code(options, caplog):
    pnpbench.tune("task.toml", trials=1, **options)
    run(dry_run=True, **options)
    assert "no longer" not in caplog.text
    Path("plugin.py").write_text(
        Path("plugin.py").read_text().replace("revision = 1", "revision = 2")
    )
    run(dry_run=True, **options)
    assert "the method's revision has changed from 1 of plugin.py to 2 of" in caplog.text


def test_a_run_warns_of_settings_that_were_found_for_other_weights(project, caplog):
    other = ROOT / "plugins/pnpbench_plugins/weights/lmmo-lite.safetensors"
    run(write_task('"pip"'), dry_run=True)
    assert "no longer" not in caplog.text
    run(dry_run=True, overrides={"denoiser": "lite", "weights": str(other)})
    assert (
        "pip + lite in defaults-blur.tuned.toml may no longer suit it: the weights" in caplog.text
    )


def test_effort_grows_with_the_parameters(project, monkeypatch):
    counts = []
    monkeypatch.setattr(
        "pnpbench.tuning.search.Search.run", lambda _, __, n, *rest: counts.append(n)
    )
    Path("val").mkdir()
    write_png("val/v.png", 0 * photograph(20, 20) + 90)
    top = 'alpha = 10\nvalidation = { name = "folder", path = "val" }'
    methods = '"wiener", "root-langevin", "psgla", "daps", { name = "daps", weight = 1 }'
    with pytest.raises(pnpbench.InputError, match="nothing was tuned"):
        pnpbench.tune(write_task(methods, top=top), jobs=0)
    assert counts == [20, 20, 30, 60, 50]


def test_a_shipped_task_is_tuned_into_the_working_folder(project):
    shipped = {path: path.read_bytes() for path in (ROOT / "tasks").iterdir()}
    options = {"only": {"method": "wiener"}, "overrides": {"datasets.size": 16}, "jobs": 0}
    Path("val").mkdir()
    write_png("val/v.png", 0 * photograph(20, 20) + 90)
    record_tuned(
        Path("demo.tuned.toml"),
        Tuned(method="wiener", operator="blur", alpha=20, chosen={"weight": 7}),
    )
    assert {json.loads(p)["weight"] for p in run("demo", **options)["params"]} == {7}
    task = load_task("demo", load_registry())
    assert task.tuned_files[0] == Path("demo.tuned.toml")
    assert shipped == {path: path.read_bytes() for path in (ROOT / "tasks").iterdir()}


@pytest.mark.parametrize(("kernels", "levels"), [(9, 3), (2, 2), (4, 6), (5, 3), (1, 3)])
def test_a_deal_is_balanced_wherever_it_stops(kernels, levels):
    pairs = [dealt(turn, range(kernels), range(levels)) for turn in range(68)]
    for stop in range(1, 69):
        for size, seen in ((kernels, [k for k, _ in pairs]), (kernels * levels, pairs)):
            counts = Counter(seen[:stop])
            assert max(counts.values()) <= math.ceil(stop / size)
        assert max(Counter(level for _, level in pairs[:stop]).values()) <= math.ceil(stop / levels)


def test_a_mixed_board_is_tuned_on_its_mix_and_ranked_as_one(options):
    blurs = '{ name = "blur", kernel = "box", size = [1, 3, 5] }'
    mixed = f"mixed = true\nalpha = [5, 20]\noperators = {blurs}"
    task = TASK.replace("alpha = 10", "").replace('operators = "identity"', mixed)
    task = task.replace('"speckle" }', '"speckle", count = 6 }').replace("count = 3", "count = 4")
    Path("task.toml").write_text(task.replace('"spread"', '"wiener"'))
    pnpbench.tune("task.toml", "trials", trials=1, **options)
    searched = pd.read_parquet("trials/results.parquet").query("image != '2' and alpha == 5")
    assert searched.groupby("image")["operator_hash"].nunique().tolist() == [1, 1, 1]
    assert searched["operator_hash"].nunique() == 3
    assert [entry.alpha for entry in read_tuned(Path("task.tuned.toml"))] == [5, 20]
    rows = run(**options)
    assert len(rows) == len(rows.groupby(["operator_hash", "alpha"])) == 6
    assert rows[["entry", "collection", "board_size", "mixed_board"]].nunique().eq(1).all()
    part = run(out="part", only={"alpha": 20}, **options)
    assert part[["cell", "entry", "collection"]].values.tolist() == (
        rows.query("alpha == 20")[["cell", "entry", "collection"]].values.tolist()
    )
