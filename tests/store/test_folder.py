import errno
import json
import logging
import os
import threading
import time
from pathlib import Path

import pandas as pd
import pytest

from helpers import QUICK_SAMPLER, run, write_plugin, write_task
from pnpbench.io import locking
from pnpbench.store.folder import Store
from synthetic import row

AUTOMATIC = """
    class Automatic(pnpbench.Sampler):
        name = "automatic"
        delta: str = "auto"
        def step(self, x, target, rng):
            return target.reflect(x + 1e-4 * target.score(x) + 0.01 * self.normal(x, rng))
"""


def test_a_step_that_is_no_number_harms_nothing(project):
    write_task(QUICK_SAMPLER.replace("rpnp-ula", "automatic") + ', "wiener"')
    rows = run(plugins=[write_plugin(AUTOMATIC, samplers="Automatic")])
    assert set(rows["status"]) == {"ok"}
    assert (pd.isna(rows["delta"][0]), json.loads(rows["params"][0])["delta"]) == (True, "auto")


def test_a_folder_with_an_unstorable_row_recovers(project):
    Path("out/pending").mkdir(parents=True)
    odd = row("odd", 0, 21.5, delta="auto", nfe=2**70, message="\udc80")
    record = {"format": 1, "results": [odd], "curves": [], "acf": [], "replaces": []}
    Path("out/pending/odd.json").write_text(json.dumps(record))
    assert set(run(write_task())["status"]) == {"ok"}
    stored = pd.read_parquet("out/results.parquet").set_index("method").loc["odd"]
    assert (stored["psnr"], pd.isna(stored["delta"]), pd.isna(stored["nfe"])) == (21.5, True, True)


@pytest.mark.parametrize("code", [None, errno.ENOSYS, errno.ENOLCK])
def test_the_lock_excludes_with_or_without_flock(project, monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    if code:
        monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    Path("out").mkdir()
    Path("out/.lock").touch()  # as an earlier run leaves it
    events = []

    def hold():
        with locking.locked(Path("out/.lock")):
            events.append("in")
            time.sleep(0.05)
            events.append("out")

    threads = [threading.Thread(target=hold) for _ in range(3)]
    for action in ("start", "join"):
        for thread in threads:
            getattr(thread, action)()
    assert events == ["in", "out"] * 3
    assert set(run(write_task())["status"]) == {"ok"}


def test_a_marker_left_behind_is_named(tmp_path, monkeypatch):
    for name in ("PATIENT_SECONDS", "LONGEST_SECONDS"):
        monkeypatch.setattr(locking, name, 0.05)
    marker = tmp_path / ".lock-held"
    with (
        locking._marker_lock(marker),
        pytest.raises(OSError, match=r"remove .*\.lock-held"),
        locking._marker_lock(marker),
    ):
        pass


def test_nothing_is_merged_without_the_lock(project):
    Path("out/.lock").mkdir(parents=True)
    with pytest.raises(OSError, match="cannot lock"):
        run(write_task())
    assert not Path("out/results.parquet").exists()


def test_files_that_another_program_holds_open_stop_nothing(project, monkeypatch, caplog):
    run(write_task(), page=True)
    replace = Path.replace

    def as_on_windows(source, target):
        if Path(target).name in ("results.parquet", "ranking.csv"):
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(source, target)

    with monkeypatch.context() as patch, caplog.at_level(logging.WARNING):
        patch.setattr(Path, "replace", as_on_windows)
        rows = run(write_task('"wiener", "richardson-lucy"'), page=True)
    assert rows["status"].tolist() == ["ok"] * 4
    assert caplog.text.count("results.parquet is open in another program") == 1
    assert "ranking.csv is open" in caplog.text
    assert "richardson-lucy" in Path("out/index.html").read_text("utf-8")
    assert run()["seconds"].equals(rows["seconds"])
    assert len(pd.read_parquet("out/results.parquet")) == len(Store(Path("out")).rows()) == 4
    assert len(pd.read_parquet("out/curves.parquet")) == 4
