"""Files that format version 1 wrote. They are never made again, so they must keep opening."""

import gzip
import shutil

import pandas as pd
import torch

import pnpbench
from helpers import ROOT
from pnpbench.chains import diagnostics
from pnpbench.chains.checkpoint import Checkpoint
from pnpbench.chains.loop import Chain
from pnpbench.runner.store import Store
from pnpbench_plugins.samplers.ula import ReflectedULA
from test_loop import PROBLEM, WATCH, prior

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
    assert 0 < diagnostics.quality_columns(resumed, recorder)["coverage_90"] <= 1
