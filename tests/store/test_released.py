"""Files that format version 1 wrote. They are never made again, so they must keep opening."""

import gzip
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import torch

import pnpbench
from helpers import ROOT, numbers, run
from pnpbench.chains.checkpoint import Checkpoint
from pnpbench.chains.loop import Chain
from pnpbench.scoring import diagnostics
from pnpbench.store.folder import Store
from pnpbench_plugins.samplers.ula import ReflectedULA
from toy import PROBLEM, WATCH, prior

RELEASED = ROOT / "tests" / "released" / "v1"


def test_results_open_whole(tmp_path):
    folder = shutil.copytree(RELEASED / "results", tmp_path / "results")
    stored = pd.read_parquet(folder / "results.parquet")
    opened = pd.DataFrame(Store(folder).rows().values())
    assert len(stored) == 4
    for name, values in stored.items():
        assert opened[name].dropna().tolist() == values.dropna().tolist(), name
    pnpbench.write_report(folder)
    assert f"{stored['psnr'][:2].mean():.2f}" in (folder / "index.html").read_text("utf-8")


def test_a_checkpoint_carries_on(tmp_path):
    """It was written at 60 of 100 NFE."""
    (tmp_path / "chain").write_bytes(gzip.decompress((RELEASED / "chain.pt.gz").read_bytes()))
    resumed, unbroken = (Chain(ReflectedULA(nfe=100), PROBLEM, prior(), 7, WATCH) for _ in range(2))
    shares = []
    recorder = resumed.run(Checkpoint(tmp_path / "chain"), shares.append)
    assert shares[0] == 0.61
    torch.testing.assert_close(recorder.mean(), unbroken.run().mean())
    assert 0 < diagnostics.quality_columns(resumed.history())["coverage_90"] <= 1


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
    pd.testing.assert_frame_equal(numbers(resumed), numbers(unbroken), rtol=1e-3)
    assert not list(Path("out/checkpoints").iterdir())


def test_released_rows_learn_what_they_measured(tmp_path):
    shutil.unpack_archive(RELEASED / "interrupted.zip", tmp_path)
    (row,) = [row for row in Store(tmp_path / "out").rows().values() if row["method"] == "wiener"]
    assert row["measured"].split()[:2] == [
        "64",
        f"{np.load(tmp_path / 'out' / row['inputs'])['counts'].sum():.0f}",
    ]
