"""A cell beside other people's work, which keeps every core busy."""

import statistics
import subprocess
import sys
from contextlib import ExitStack

import pytest
import torch

import pnpbench
from pnpbench.execution.capacity import usable_cores


@pytest.fixture
def busy():
    # Each ends with its pipe, and so even if this process is killed.
    script = (
        "import os, sys, threading\n"
        "threading.Thread(target=lambda: (sys.stdin.read(), os._exit(0))).start()\n"
        "while True: pass"
    )
    with ExitStack() as stack:
        for _ in range(usable_cores()):
            stack.enter_context(
                subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE)
            )
        yield


def test_a_default_cell_against_one_thread(figure, busy, tmp_path, monkeypatch):
    """The worst default: too few cells for a worker a core, so that one worker has every thread."""
    monkeypatch.delenv("OMP_WAIT_POLICY")  # a worker must get it by itself
    cores, before, seconds = usable_cores(), torch.get_num_threads(), {}
    if cores == 1:
        pytest.skip("with one core, the default is one thread")
    options = {"page": False, "device": "cpu", "only": {"method": "latent-langevin"}}
    options["overrides"] = {"nfe": 120, "metrics": ["psnr"]}
    try:
        for threads in (cores, 1):
            torch.set_num_threads(threads)
            rows = pnpbench.run("demo", tmp_path / str(threads), **options)
            assert rows[["status", "threads"]].values.tolist() == [["ok", threads]] * 3
            seconds[threads] = statistics.median(rows["seconds"])
    finally:
        torch.set_num_threads(before)
    figure(
        "beside busy processes, a default cell over one thread",
        "{:.2f}x ({:.1f} s)",
        *(seconds[cores] / seconds[1], seconds[cores]),
    )
