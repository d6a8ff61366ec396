"""Files that released formats wrote. They are never made again, so they must keep opening."""

import gzip
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import torch

import pnpbench
from helpers import ROOT, numbers, run, write_task
from pnpbench.chains.checkpoint import Checkpoint
from pnpbench.chains.loop import Chain
from pnpbench.commands.invocation import open_task
from pnpbench.io.weights import read_weights, save_weights
from pnpbench.store.folder import Store
from pnpbench.store.migrations import released_ids
from pnpbench.store.schema import RESULTS
from pnpbench.task.labels import LATER_COLUMNS
from pnpbench.task.plan import plan
from pnpbench.task.selection import Selection
from pnpbench_plugins.pretrained import bundled
from pnpbench_plugins.samplers.ula import ReflectedULA
from toy import PROBLEM, WATCH, Followed, prior

RELEASED = ROOT / "tests" / "released" / "v1"


def test_results_open_whole(tmp_path):
    folder = shutil.copytree(RELEASED / "results", tmp_path / "results")
    stored = pd.read_parquet(folder / "results.parquet")
    opened = pd.DataFrame(Store(folder).rows().values())
    assert len(stored) == 4
    for name, values in stored.items():
        assert opened[name].dropna().tolist() == values.dropna().tolist(), name
    assert opened[["format", "crps", "gflop", "ess_median"]].isna().all(axis=None)
    assert set(RESULTS.names) - set(stored) == LATER_COLUMNS
    pnpbench.write_report(folder)
    assert f"{stored['psnr'][:2].mean():.2f}" in (folder / "index.html").read_text("utf-8")


def test_a_checkpoint_carries_on(tmp_path):
    """It was written at 60 of 100 NFE."""
    (tmp_path / "chain").write_bytes(gzip.decompress((RELEASED / "chain.pt.gz").read_bytes()))
    resumed, unbroken = (
        Followed(ReflectedULA(nfe=100), PROBLEM, prior(), 7, WATCH) for _ in range(2)
    )
    shares = []
    recorder = resumed.run(Checkpoint(tmp_path / "chain"), shares.append)
    assert shares[0] == 0.61
    torch.testing.assert_close(recorder.mean(), unbroken.run().mean())
    assert 0 < resumed.quality["coverage_90"] <= 1


def test_a_released_run_that_was_interrupted_carries_on(tmp_path, monkeypatch):
    """Its task, plugin and checkpoints are the release's own. Each chain had done 21 of 40 NFE."""
    shutil.unpack_archive(RELEASED / "interrupted.zip", tmp_path)
    monkeypatch.chdir(tmp_path)
    plugins = ["plugin.py"]
    unbroken = run(out="unbroken", plugins=plugins)
    calls = len(Path("calls").read_text())
    Path("calls").unlink()
    resumed = run(plugins=plugins)
    assert calls - len(Path("calls").read_text()) == 3 * 21
    # Format 1 traced latent-langevin's samples, which are not what it carries.
    unbroken.loc[unbroken["method"] == "latent-langevin", ["ess_slow", "rhat"]] = None
    pd.testing.assert_frame_equal(numbers(resumed), numbers(unbroken), rtol=1e-3)
    assert resumed["gflop"].tolist() == pytest.approx(unbroken["gflop"].tolist(), rel=0.05)
    assert not list(Path("out/checkpoints").iterdir())


def test_a_chain_on_weights_that_were_bundled_carries_on_with_them_as_a_file(project):
    def names(denoiser):
        task = write_task(f'{{ name = "rpnp-ula", nfe = 10, denoiser = {denoiser} }}')
        everything = Selection.parse({}, "--only")
        return set(released_ids(plan(open_task(task, None, (), (), everything)[0], everything)[0]))

    shutil.copy(bundled("lite"), "same.safetensors")
    save_weights(Path("other.safetensors"), read_weights(bundled("lite")), {"other": "file"})
    assert names('"lite"') < names('{ name = "lite", weights = "same.safetensors" }')
    assert not names('"lite"') & names('{ name = "lite", weights = "other.safetensors" }')


def test_released_rows_learn_what_they_measured(tmp_path):
    shutil.unpack_archive(RELEASED / "interrupted.zip", tmp_path)
    (row,) = [row for row in Store(tmp_path / "out").rows().values() if row["method"] == "wiener"]
    assert row["measured"].split()[:2] == [
        "64",
        f"{np.load(tmp_path / 'out' / row['inputs'])['counts'].sum():.0f}",
    ]


def test_a_released_metric_with_the_name_of_a_later_column_is_kept_apart(tmp_path):
    folder = shutil.copytree(RELEASED / "results", tmp_path / "results")
    table = pq.read_table(folder / "results.parquet")
    for name in ("crps", "precision"):
        table = table.append_column(name, pa.array([0.5] * len(table)))
    pq.write_table(table, folder / "results.parquet")
    for row in Store(folder).rows().values():
        assert (row["metric_crps"], row["metric_precision"], row["crps"]) == (0.5, 0.5, None)


@pytest.fixture
def second_format(tmp_path, monkeypatch):
    """A task with its plugin and tuned file, run to its end and also stopped at 42 NFE."""
    shutil.unpack_archive(RELEASED.with_name("v2") / "runs.zip", tmp_path)
    monkeypatch.chdir(tmp_path)
    return pd.read_parquet("finished/results.parquet")


def test_rows_of_format_2_stand_with_nothing_computed(second_format):
    rows = run(out="finished", plugins=["plugin.py"])
    stored = second_format.rename(columns={"commit": "metric_commit"})
    pd.testing.assert_frame_equal(rows[stored.columns], stored)
    assert rows["source_hash"].equals(stored["code_hash"])
    assert rows["revisions"].notna().all()
    assert rows["commit"].isna().all()


def test_chains_of_format_2_carry_on_to_its_numbers(second_format, monkeypatch):
    began, restore = [], Chain._restore
    monkeypatch.setattr(
        Chain, "_restore", lambda *given: began.append(given[1]["nfe"]) or restore(*given)
    )
    rows = run(out="interrupted", plugins=["plugin.py"])
    assert began == [42] * 4
    columns = ["cell", "psnr", "crps", "nfe", "coverage_90", "ess_median", "mean_error_clean"]
    pd.testing.assert_frame_equal(rows[columns], second_format[columns], rtol=1e-3)
    assert rows["gflop"].tolist() == pytest.approx(second_format["gflop"].tolist(), rel=0.05)
