"""The guides' scripts and commands run as they are printed, and end as the guides say."""

import json
import re
import runpy
import shlex
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

from helpers import ROOT, run
from pnpbench.cli.app import app

STANDARD = """
alpha = 50
mixed = true
metrics = "psnr"
backbone = "tv"
trials = 2
datasets = { name = "point-sources", count = 6, size = 16 }
validation = { name = "point-sources", count = 2, size = 16, seed = 1 }
operators = { name = "blur", kernel = "box", size = 3 }
methods = [{ name = "latent-langevin", nfe = 10 }]
"""
EXACT = """
alpha = 10
metrics = "psnr"
datasets = { name = "exact-mixture", count = 1 }
operators = "identity"
methods = { name = "all-samplers", nfe = 30 }
"""


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.S)


def follow(page):
    """What the commands print. They compute in this process, which is quicker."""
    printed = ""
    for line in "".join(blocks(page, "sh")).splitlines():
        _, *words = shlex.split(line)
        done = CliRunner().invoke(app, words + ["--jobs", "0"] * (words[0] == "submit"))
        assert done.exit_code == 0, (line, done.output, done.exception)
        printed += done.output
    return printed


def test_entering_a_method_against_a_small_stand_in_for_the_board(tmp_path, monkeypatch):
    Path("tasks").mkdir()
    Path("tasks/standard.toml").write_text(STANDARD)
    Path("tasks/exact.toml").write_text(EXACT)
    monkeypatch.setattr("pnpbench.commands.entry.shipped_folder", lambda: Path("tasks"))
    monkeypatch.setattr("pnpbench.commands.published.SHIPPED", tmp_path / "published")
    run("tasks/standard.toml", "published/standard")
    Path("mine.py").write_text(*blocks("guide-method.md", "python"), "utf-8")
    assert "of 6 images" in follow("guide-method.md")
    assert "latent-langevin" in Path("entry/verdict.txt").read_text("utf-8")
    assert any("mine + tv" in one.read_text("utf-8") for one in Path("entry/paper").glob("*.tex"))
    assert list(Path("entry/paper").glob("*.pdf"))


def test_restoring_a_frame(caplog):
    Path("make.py").write_text(*blocks("guide-frames.md", "python"), "utf-8")
    made = runpy.run_path("make.py")
    follow("guide-frames.md")
    assert made["photons"].max() > 150  # and not wrapped round in the photograph's eight bits
    used = json.loads(Path("restored/settings.json").read_bytes())
    assert used["method"]["name"] == "root-langevin"
    choice = pd.read_csv("choice/choice.csv").set_index("kernel")
    assert choice["high"]["fwhm 3"] >= 0 > choice["high"]["fwhm 6"]
    assert choice["chosen"].idxmax() == "fwhm 3"
    (region,) = pd.read_csv("restored/regions.csv").itertuples()
    assert region.low < made["photons"][made["labels"] == 1].sum() < region.high
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
