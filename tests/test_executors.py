import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
import torch

from helpers import QUICK_SAMPLER, numbers, run, wait_for, write_plugin, write_task

HAZARDS = """
    class Hazard(pnpbench.Baseline):
        name = "hazard"
        how: str
        def solve(self, problem, prior):
            print("noise on standard output")
            if self.how == "raise": raise OSError("on purpose")
            if self.how == "hang": time.sleep(600)
            if self.how == "die": os._exit(7)
            if self.how == "shape": return problem.start()[0]
            return problem.start()
"""
STALLING = """
    class Stalling(pnpbench.Baseline):
        name = "stalling"
        def solve(self, problem, prior):
            try:
                with open("victim", "x") as file:
                    file.write(str(os.getppid()))
                time.sleep(600)
            except FileExistsError:
                return problem.start()
"""


def test_parallel_and_serial_runs_give_the_same_rows_without_oversubscribing(project):
    write_task('"wiener", { name = "rpnp-skrock", nfe = 120 }')
    torch.set_num_threads(2)
    try:
        parallel, serial = run(out="parallel", jobs=2), run(out="serial")
    finally:
        torch.set_num_threads(1)
    assert (set(parallel["threads"]), set(serial["threads"])) == ({1}, {2})
    pd.testing.assert_frame_equal(numbers(parallel), numbers(serial), rtol=1e-5)


def test_a_cell_that_raises_hangs_or_kills_its_worker_fails_alone(project):
    write_task('{ name = "hazard", how = ["raise", "hang", "die", "shape", "fine"] }')
    plugins = [write_plugin(HAZARDS, baselines="Hazard")]
    rows = run(jobs=1, timeout=6, plugins=plugins, only={"image": "a"})
    assert rows["status"].tolist() == ["failed"] * 4 + ["ok"]
    causes = ["OSError: on purpose (plugin.py", "timed out after 6 s", "exit status 7", "shape"]
    assert all(cause in message for cause, message in zip(causes, rows["message"], strict=False))


@pytest.fixture
def cluster(project):
    """A scheduler and two workers, all on loopback."""
    dask = [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    local += ["--scheduler-file", "scheduler.json"]
    commands = [["scheduler", "--port", "0"], *[["worker", "--nthreads", "1", "--no-nanny"]] * 2]
    processes = [subprocess.Popen([*dask, *c, *local], stderr=subprocess.DEVNULL) for c in commands]
    try:
        wait_for(
            lambda: (
                Path("scheduler.json").exists() and Path("scheduler.json").read_text().endswith("}")
            )
        )
        yield json.loads(Path("scheduler.json").read_text())["address"], processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.skipif(os.name == "nt", reason="uses POSIX process ids")
def test_dask_gives_the_same_rows_though_a_worker_is_killed(cluster):
    address, workers = cluster
    plugins = [write_plugin(STALLING, baselines="Stalling")]
    write_task(f'"stalling", {QUICK_SAMPLER}', top="alpha = [5, 10]")

    def kill_the_stalled_worker():
        wait_for(lambda: Path("victim").exists() and Path("victim").read_text())
        (victim,) = [worker for worker in workers if worker.pid == int(Path("victim").read_text())]
        victim.kill()

    with ThreadPoolExecutor(1) as pool:
        killing = pool.submit(kill_the_stalled_worker)
        rows = run(scheduler=address, plugins=plugins, timeout=150)
        killing.result()
    assert set(rows["status"]) == {"ok"}
    assert numbers(rows).equals(numbers(run(out="serial", plugins=plugins)))
