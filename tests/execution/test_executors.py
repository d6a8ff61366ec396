import json
import os
import platform
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

import pandas as pd
import psutil
import pytest
import torch

from helpers import COMMAND, QUICK_SAMPLER, gone, numbers, run, wait_for, write_plugin, write_task
from pnpbench.execution.allocator import ALLOCATOR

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
# As after an illegal access, every later CUDA call in the process fails.
FAULTING = """
    def stuck(): raise RuntimeError("CUDA error: an illegal memory access was encountered")
    class Faulting(pnpbench.Baseline):
        name = "faulting"
        how: str
        def solve(self, problem, prior):
            with open("processes", "a") as file:
                print(os.getpid(), os.environ["OMP_WAIT_POLICY"], file=file)
            if self.how == "raise": raise OSError("on purpose")
            if self.how == "fault":
                torch.cuda.is_initialized, torch.cuda.synchronize = lambda: True, stuck
            if torch.cuda.synchronize is stuck: stuck()
            return problem.start()
"""
STALLING = """
    class Stalling(pnpbench.Baseline):
        name = "stalling"
        def solve(self, problem, prior):
            try:
                with open("victim", "x") as file:
                    file.write(str(os.getpid()))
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
    """A scheduler on loopback, and a function that starts a worker there."""
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    local += ["--scheduler-file", "scheduler.json"]
    processes = []

    def start(*command):
        command = [sys.executable, "-m", "dask", *command, *local]
        processes.append(psutil.Popen(command, stderr=subprocess.DEVNULL))
        return processes[-1]

    start("scheduler", "--port", "0")
    try:
        file = Path("scheduler.json")
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        yield json.loads(file.read_text())["address"], partial(start, "worker", "--nthreads", "1")
    finally:
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                for member in (process, *process.children(recursive=True)):
                    member.kill()
            process.wait()


@pytest.mark.parametrize("where", ["here", "dask"])
def test_a_worker_starts_again_after_a_cuda_fault_alone(project, request, monkeypatch, where):
    monkeypatch.delenv("OMP_WAIT_POLICY", raising=False)
    options = {"jobs": 1, "plugins": [write_plugin(FAULTING, baselines="Faulting")]}
    if where == "dask":
        options["scheduler"], start_worker = request.getfixturevalue("cluster")
        start_worker("--no-nanny")
    write_task('{ name = "faulting", how = ["raise", "fault", "fine"] }')
    rows = run(only={"image": "a"}, **options)
    assert rows["status"].tolist() == ["failed", "failed", "ok"]
    assert "illegal memory access" in rows["message"][1]
    # Each is called to count its work, and again to time it.
    *earlier, counted, timed = Path("processes").read_text().splitlines()
    assert len(set(earlier)) == 1
    assert earlier[0] != counted == timed
    assert timed.endswith("PASSIVE")


def stalled_process():
    wait_for(lambda: Path("victim").exists() and Path("victim").read_text())
    return psutil.Process(int(Path("victim").read_text()))


@pytest.mark.skipif(os.name == "nt", reason="uses POSIX process ids")
def test_dask_gives_the_same_rows_though_a_worker_is_killed(cluster):
    address, start_worker = cluster
    for _ in range(2):
        start_worker("--no-nanny")
    plugins = [write_plugin(STALLING, baselines="Stalling")]
    write_task(f'"stalling", {QUICK_SAMPLER}', top="alpha = [5, 10]")

    with ThreadPoolExecutor(1) as pool:
        killing = pool.submit(lambda: stalled_process().parent().kill())
        rows = run(scheduler=address, plugins=plugins, timeout=150)
        killing.result()
    assert set(rows["status"]) == {"ok"}
    assert numbers(rows).equals(numbers(run(out="serial", plugins=plugins)))


@pytest.mark.skipif(os.name == "nt", reason="uses POSIX process ids")
def test_dask_gives_up_at_the_timeout_once_its_last_worker_is_gone(cluster, caplog):
    address, start_worker = cluster
    start_worker("--no-nanny")
    plugins = [write_plugin(STALLING, baselines="Stalling")]
    with ThreadPoolExecutor(1) as pool:
        killing = pool.submit(lambda: stalled_process().parent().kill())
        rows = run(write_task('"stalling"'), scheduler=address, plugins=plugins, timeout=5)
        killing.result()
    assert rows["message"].tolist() == ["no Dask worker for 5 s"] * 2
    assert "no workers left" in caplog.text


@pytest.mark.skipif(os.name == "nt", reason="uses POSIX signals")
def test_under_a_nanny_the_allocator_is_ours_and_a_cell_ends_with_its_client(cluster):
    address, start_worker = cluster
    start_worker()
    plugin = write_plugin(STALLING, baselines="Stalling")
    command = [
        *COMMAND,
        "run",
        write_task('"stalling"'),
        "--scheduler",
        address,
        "--plugin",
        plugin,
    ]
    for how in (signal.SIGINT, signal.SIGKILL):
        client = subprocess.Popen(
            command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
        )
        try:
            cell = stalled_process()
            trimming = "MALLOC_TRIM_THRESHOLD_"
            assert cell.environ()[trimming] == ALLOCATOR[trimming]
            client.send_signal(how)
            client.wait(60)
        finally:
            client.kill()
        wait_for(partial(gone, cell), 30)
        Path("victim").unlink()


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc has these settings")
def test_a_running_process_stops_faulting_its_freed_blocks_in_again():
    script = """
import resource, sys
from pnpbench.execution.allocator import keep_freed_blocks
if sys.argv[1:]:
    keep_freed_blocks()
for _ in range(20):
    blocks = [b"x" * 2**20 for _ in range(30)]
    del blocks
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt)
"""
    plain = {key: value for key, value in os.environ.items() if key not in ALLOCATOR}
    before, after = (
        int(subprocess.check_output([sys.executable, "-c", script, *flag], env=plain))
        for flag in ((), ("keep",))
    )
    assert after < before / 3
