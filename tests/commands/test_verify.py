import json
from pathlib import Path

import pandas as pd
import pytest

import pnpbench
from helpers import QUICK_SAMPLER, ROOT, cli, run, write_plugin, write_task
from pnpbench.commands.invocation import run_command
from pnpbench.model.method import Method
from pnpbench.registry import load_registry
from pnpbench.store.folder import Store
from pnpbench.task import revisions
from pnpbench.task.code_hash import deciding
from pnpbench.task.instrument import Instrument
from pnpbench.task.keys import weights_hash

MINE = """
    class Mine(pnpbench.Baseline):
        name = "mine"
        revision = 1
        def solve(self, problem, prior): return problem.start() * 1.0
"""


def outcomes(**options):
    found = pnpbench.verify("out", jobs=0, **options)
    return found.groupby("method")["outcome"].agg(sorted).to_dict()


def test_rows_are_computed_again_by_their_commands_and_compared(project):
    plugin = Path(write_plugin(MINE, baselines="Mine"))
    run(write_task(QUICK_SAMPLER), plugins=[plugin], methods="mine", overrides={"alpha": 3})
    before = {path: path.read_bytes() for path in Path("out").rglob("*.*")}
    assert outcomes(sample=2) == {name: ["agrees", "current"] for name in ("mine", "rpnp-ula")}
    assert before == {path: path.read_bytes() for path in Path("out").rglob("*.*")}
    source = plugin.read_text()
    plugin.write_text(source.replace("1.0", "0.9"))  # and its author forgets the revision
    assert outcomes() == {"mine": ["differs"] * 2, "rpnp-ula": ["agrees"] * 2}
    done = cli("verify", "out", "--only", "method=mine", "--jobs", "0")
    assert (done.returncode, "differs: psnr was" in done.stdout) == (1, True)
    plugin.write_text(source.replace("revision = 1", "revision = 2"))
    assert outcomes(sample=0) == {"mine": ["stale"] * 2, "rpnp-ula": ["current"] * 2}
    plugin.unlink()
    assert outcomes()["mine"] == ["unchecked"] * 2


@pytest.mark.parametrize("column", ["crps", "gflop", "coverage_90", "nfe"])
def test_a_figure_that_was_improved_by_hand_differs(project, column):
    row = run(write_task(QUICK_SAMPLER), only={"image": "a"}).iloc[0]
    Store(Path("out")).merge({row["cell"]: {column: type(row[column].item())(0.9 * row[column])}})
    (found,) = pnpbench.verify("out", jobs=0).itertuples()
    assert (found.outcome, found.message.split()[0]) == ("differs", column)


CHAOTIC = """
    import os
    class Mine(pnpbench.Baseline):
        name = "mine"
        revision = 1
        def solve(self, problem, prior):
            os.environ["CALLS"] += "."
            x = problem.alpha / (1 + problem.alpha) + 0e-7
            for _ in range(80):
                x = 4 * x * (1 - x)
            return problem.start() * 1.0 + 0.02 * x
"""


@pytest.mark.parametrize(
    ("old", "new", "outcome"),
    [
        ("0e-7", "1e-7", "agrees"),
        ("* 1.0", "* 0.2", "differs"),
        ("0e-7", "1e-7 * len(os.environ['CALLS'])", "differs"),
    ],
)
def test_only_rounding_excuses_a_method_that_magnifies_it(project, monkeypatch, old, new, outcome):
    monkeypatch.setenv("CALLS", "")
    plugin = Path(write_plugin(CHAOTIC, baselines="Mine"))
    run(write_task('{ name = "mine" }'), plugins=[plugin], only={"image": "a"})
    plugin.write_text(plugin.read_text().replace(old, new))
    (found,) = pnpbench.verify("out", jobs=0).itertuples()
    assert (found.outcome, "psnr was" in found.message) == (outcome, True)


def test_every_published_row_is_of_todays_revisions_and_weights():
    """This much needs no reference data."""
    registry, rows = load_registry(), pnpbench.published().query("status != 'skipped'")
    rows = rows[
        rows["versions"].map(lambda text: not any(".py" in name for name in json.loads(text)))
    ]
    names = ["dataset", "operator", "method", "denoiser"]
    assert len(rows) > 4000
    for row in rows.drop_duplicates([*names, "code_hash", "weights_hash"]).itertuples():
        bases = (pnpbench.Dataset, pnpbench.Operator, Method, pnpbench.Denoiser)
        parts = [
            registry.get(base, getattr(row, name), name)() if pd.notna(getattr(row, name)) else None
            for base, name in zip(bases, names, strict=True)
        ]
        seen = row.operator_variant and "detector=transmission" in row.operator_variant
        detector = registry.get(pnpbench.Detector, "transmission", "")() if seen else None
        involved = deciding(parts[0], Instrument(parts[1], detector), *parts[2:])
        codes = [revisions.component_code(part, registry) for part in involved]
        codes += [revisions.holding_out_code()] * (row.dataset == "photons")
        code = revisions.joined([revisions.framework_code(row.kind), *codes])
        assert (row.code_hash, json.loads(row.revisions)) == code[:2], row
        channels = 1 if row.dataset in ("fmd", "lidc", "tcga", "point-sources") else 3
        files = [file for part in parts[2:] if part for file in part.files(channels)]
        assert weights_hash(files) == (row.weights_hash if pd.notna(row.weights_hash) else None), (
            row
        )


def test_no_published_row_is_stale(data):
    found = pnpbench.verify(ROOT / "leaderboard", sample=0)
    assert found.query("outcome == 'stale'")[["task", "method"]].values.tolist() == []
    assert not found["message"].str.contains("no such file").any()
    assert (found["outcome"] == "current").mean() > 0.9


def test_a_shipped_task_is_recorded_by_its_name_however_it_was_called(tmp_path):
    assert run_command(ROOT / "tasks/light.toml", {}, [], []) == "pnpbench run light"
    assert run_command(tmp_path / "light.toml", {}, [], []) == "pnpbench run light.toml"
