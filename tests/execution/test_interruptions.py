import errno
import os
import signal
import subprocess
from pathlib import Path

import pandas as pd
import psutil
import pytest

from helpers import COMMAND, QUICK_SAMPLER, gone, numbers, run, wait_for, write_plugin, write_task
from pnpbench.execution.counting import LEAST_CALLS
from pnpbench.store.folder import Store

# Waits in the middle of its chain for as long as the file `hold` exists.
PAUSING = """
    class Pausing(pnpbench.LangevinSampler):
        name = "pausing"
        def step(self, x, target, rng):
            with open("steps", "a") as log:
                log.write(".")
            while target.prior.nfe == 25 and Path("hold").exists():
                Path("holding").touch()
                time.sleep(0.01)
            return target.reflect(x + self.delta * target.score(x) + self.noise(x, rng))
"""


@pytest.mark.skipif(os.name == "nt", reason="uses POSIX signals")
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
def test_an_interrupted_run_loses_nothing_and_carries_on(project, how):
    plugins = [write_plugin(PAUSING, samplers="Pausing")]
    write_task('"wiener", ' + QUICK_SAMPLER.replace("rpnp-ula", "pausing"))
    expected = run(out="unbroken", plugins=plugins)
    Path("hold").touch()
    process = subprocess.Popen(
        [*COMMAND, "run", "task.toml", "--out", "out", "--plugin", "plugin.py"],
        env=os.environ | {"PNPBENCH_CHECKPOINT_SECONDS": "0"},
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        wait_for(lambda: Path("holding").exists() and len(Store(Path("out")).rows()) == 2)
        (worker,) = psutil.Process(process.pid).children()
        process.send_signal(getattr(signal, how))
        assert b"Traceback" not in process.communicate(timeout=60)[1]
    finally:
        process.kill()
        Path("hold").unlink()
    assert process.returncode == {"SIGINT": 130, "SIGKILL": -9}[how]
    wait_for(lambda: gone(worker))
    assert all(len(pd.read_parquet(file).columns) for file in Path("out").glob("*.parquet"))
    finished = Store(Path("out")).rows()
    Path("steps").unlink()
    rows = run(plugins=plugins)
    assert len(Path("steps").read_text()) == 15 + 40 + 2 * LEAST_CALLS  # each is also counted
    assert numbers(rows).equals(numbers(expected))
    assert rows["seconds"][:2].tolist() == [finished[cell]["seconds"] for cell in rows["cell"][:2]]
    assert not list(Path("out").glob("checkpoints/*"))


@pytest.mark.parametrize("last_write", range(12))
def test_a_disk_that_fills_at_any_write_loses_no_finished_cell(project, monkeypatch, last_write):
    expected, written = run(write_task(), "unbroken"), []
    replace = Path.replace

    def filling(source, target):
        if len(written) >= last_write:
            raise OSError(errno.ENOSPC, "No space left on device")
        written.append(target)
        return replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", filling)
        with pytest.raises(OSError, match="No space"):
            run()
    assert set(Store(Path("out")).rows()) == {
        path.stem for path in written if path.suffix == ".json"
    }
    assert not list(Path("out").rglob("*.part"))
    assert numbers(run()).equals(numbers(expected))
    assert len(pd.read_parquet("out/curves.parquet")) == 2


def test_two_runs_share_one_folder(project):
    write_task('"wiener", "richardson-lucy"', top=f"alpha = {list(range(1, 13))}")
    script = "import pnpbench; pnpbench.run('task.toml', 'out', jobs=0, page=False, only={})"
    selections = ({"method": "wiener"}, {"image": "a"})
    processes = [subprocess.Popen([COMMAND[0], "-c", script.format(only)]) for only in selections]
    assert [process.wait(120) for process in processes] == [0, 0]
    expected = run(out="serial").query("method == 'wiener' or image == 'a'")
    assert numbers(pd.read_parquet("out/results.parquet")).equals(numbers(expected))
    assert len(pd.read_parquet("out/curves.parquet")) == 36
