"""Some task files repeat a tuned value by hand, which the next search would leave behind."""

import tomllib
from pathlib import Path

import pytest

from pnpbench.task.tuned import read_tuned

ROOT = Path(__file__).parents[2]


def methods(path):
    return tomllib.loads((ROOT / path).read_text(encoding="utf-8"))["methods"]


def chosen(task, method, denoiser, alpha):
    (entry,) = [
        entry
        for entry in read_tuned(ROOT / "tasks" / f"{task}.tuned.toml")
        if (entry.method, entry.denoiser, entry.alpha) == (method, denoiser, alpha)
        and not entry.fixed()
    ]
    return entry.chosen


@pytest.mark.parametrize("table", methods("tasks/step-size.toml"), ids=lambda table: table["name"])
def test_each_sweep_of_steps_is_about_the_tuned_one(table):
    step = chosen("defaults-blur", table["name"], table["denoiser"], 20)["relative_step"]
    expected = [step * factor for factor in (1 / 16, 1 / 4, 1, 2, 8)]
    assert table["relative_step"] == pytest.approx(expected, rel=0.005)


def test_the_ablations_keep_the_tuned_settings():
    copies = [t for t in methods("benchmarks/ablation.toml") if {"sigma", "noise_share"} <= set(t)]
    assert copies
    for table in copies:
        assert chosen("defaults-blur", "latent-langevin", "lite", 10).items() <= table.items()


@pytest.mark.parametrize("alpha", [5, 10, 20])
def test_the_larger_ct_prior_keeps_the_settings_of_the_smaller(alpha):
    (table,) = [t for t in methods("tasks/lidc.toml") if t["name"] == "root-langevin"]
    assert chosen("defaults-ct", "root-langevin", "ct-lite", alpha).items() <= table.items()


def test_the_gap_to_the_paper_is_probed_about_the_tuned_settings():
    tables = {str(table["name"]): table for table in methods("benchmarks/paper-gaps.toml")}
    settings = chosen("paper-lite", "rpnp-ula", "prox-base", 20)
    halved = settings | {"relative_step": settings["relative_step"] / 2}
    assert settings.items() <= tables["rpnp-ula-no-ceiling"].items()
    assert halved.items() <= tables["rpnp-ula"].items()
