import json
import math
from pathlib import Path

import pandas as pd
import pytest

import pnpbench
from helpers import photograph, run, write_plugin, write_png, write_task
from pnpbench import InputError
from pnpbench.runner.search import compass_search

VALIDATION = 'alpha = [5, 20]\nvalidation = { name = "folder", path = "val" }'
FLAT = """
    class Flat(pnpbench.Baseline):
        name = "flat"
        search = {"level": 2.0}
        level: float = 0.9
        def solve(self, problem, prior): return self.level * problem.operator.ones()
"""


def test_the_search_finds_a_known_optimum_within_its_trials():
    calls = []

    def score(values):
        if values["b"] > 3:
            return None
        calls.append(values)
        return (
            -(math.log(values["a"] / 20) ** 2) - math.log(values["b"]) ** 2 + (values["c"] == "y")
        )

    space = {"a": 2.0, "b": 2.0, "c": ("x", "y")}
    best, _, spent = compass_search({"a": 1.0, "b": 3, "c": "x"}, space, 20, score)
    assert (best["a"], best["b"], best["c"]) == (pytest.approx(20, rel=0.1), 1, "y")
    assert spent == len(calls) <= 20


def test_the_search_escapes_a_start_that_diverges():
    best, score, _ = compass_search(
        {"a": 1.0}, {"a": 2.0}, 12, lambda v: v["a"] if v["a"] < 0.1 else -math.inf
    )
    assert 0.05 < best["a"] == score < 0.1


def test_tune_sees_only_validation_images_and_run_picks_up_its_choice(project):
    Path("val").mkdir()
    write_png("val/v.png", 0 * photograph(20, 20) + 51)
    write_task('"flat", "wiener", { name = "richardson-lucy", iterations = 3 }', top=VALIDATION)
    options = {"plugins": [write_plugin(FLAT, baselines="Flat")], "jobs": 0}
    chosen = pnpbench.tune("task.toml", "trials", trials=8, **options)
    assert chosen["method"].tolist() == ["flat", "flat", "wiener", "wiener"]
    assert set(chosen["trials"]) == {8}
    assert chosen["chosen"][0]["level"] == pytest.approx(0.2, abs=0.03)
    trials = pd.read_parquet("trials/results.parquet")
    assert set(trials["image"]) == {"v"}
    assert pnpbench.tune("task.toml", "trials", trials=8, **options).equals(chosen)
    assert pd.read_parquet("trials/results.parquet").equals(trials)

    def used(**overrides):
        rows = run(only={"method": "wiener", "image": "a"}, overrides=overrides, **options)
        return [json.loads(params)["weight"] for params in rows["params"]]

    weights = [values["weight"] for values in chosen["chosen"][2:]]
    assert used() == used(alpha=[6, 50]) == weights
    assert used(weight=3) == [3, 3]


@pytest.mark.parametrize(
    ("top", "message"), [("", "no validation set"), ('validation = "set3c"', "test set")]
)
def test_tune_refuses_test_images(project, top, message):
    with pytest.raises(InputError, match=message):
        pnpbench.tune(write_task(top=top), jobs=0)


def test_a_gentle_slope_does_not_use_up_the_trials():
    def score(values):
        return -0.01 * math.log(values["gentle"]) - math.log(values["steep"] / 8) ** 2

    best, _, _ = compass_search(
        {"gentle": 1.0, "steep": 1.0}, {"gentle": 0.5, "steep": 2}, 6, score
    )
    assert best["steep"] == 8
