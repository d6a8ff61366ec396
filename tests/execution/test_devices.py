"""Choosing devices and workers, on machines that are made up."""

import logging
import os
import subprocess
import sys

import pytest
import torch

from helpers import CPU, run, write_task
from pnpbench import InputError, toolkit
from pnpbench.execution import capacity, executors, machine, probing
from pnpbench_plugins.networks.precision import has_fast_bfloat16

OLD = "no kernel image is available"


@pytest.fixture
def node(monkeypatch, caplog):
    """Makes a node whose GPUs have the given faults. Its function gives the workers' devices."""
    caplog.set_level(logging.INFO, "pnpbench")
    probe, opened = probing.fault_of, []

    def on_the_cpu_alone(device):
        assert device == CPU, "the parent made a CUDA context"
        return probe(device)

    class Workers(executors.LocalWorkers):
        def __init__(self, devices, threads, *rest):
            super().__init__(devices, threads, *rest)
            opened.append([str(device) for device in devices])

    def workers(faults, device="auto", jobs=None, cells=100):
        monkeypatch.setattr(torch.cuda, "device_count", lambda: len(faults))
        monkeypatch.setattr(probing, "faults_apart", lambda some: [faults[d.index] for d in some])
        with executors.open_executor(jobs, None, device, (), None, cells):
            return opened[-1]

    monkeypatch.setattr(probing, "fault_of", on_the_cpu_alone)
    monkeypatch.setattr(executors, "LocalWorkers", Workers)
    monkeypatch.setattr(capacity, "usable_cores", lambda: 2)
    monkeypatch.setattr(capacity, "free_bytes", lambda: 2**40)
    return workers


@pytest.mark.parametrize(
    ("faults", "options", "expected"),
    [
        ([], {}, ["cpu", "cpu"]),
        ([], {"jobs": 3}, ["cpu"] * 3),
        ([None, None], {}, ["cuda:0", "cuda:1"]),
        ([None, None], {"cells": 1}, ["cuda:0"]),
        ([None, None], {"jobs": 1}, ["cuda:0"]),
        ([None, None], {"device": "cuda:1"}, ["cuda:1"]),
        ([None, None], {"device": "cpu"}, ["cpu", "cpu"]),
        ([OLD, None], {"device": "cuda"}, ["cuda:1"]),
        ([OLD, OLD], {}, ["cpu", "cpu"]),
    ],
)
def test_workers_go_to_the_devices_that_work(node, caplog, faults, options, expected):
    assert node(faults, **options) == expected
    assert caplog.text.count(f"Device: {expected[0]}") == caplog.text.count("Device") == 1
    assert caplog.text.count(OLD) == (OLD in faults)


def test_no_two_jobs_share_a_gpu(node, caplog):
    assert node([None, None], jobs=4) == ["cuda:0", "cuda:1"]
    assert "2 jobs and not 4" in caplog.text


@pytest.mark.parametrize(("device", "cause"), [("cuda", OLD), ("cuda:1", "sees 1 CUDA")])
def test_a_gpu_that_was_asked_for_is_not_swapped_for_the_cpu(node, device, cause):
    with pytest.raises(InputError, match=cause):
        node([OLD], device)


def test_the_probe_of_another_process_gives_each_devices_own_fault():
    fine, absent = probing.faults_apart([CPU, torch.device("cuda", 99)])
    assert fine is None
    assert absent == probing.fault_of(torch.device("cuda", 99)) is not None


def test_a_probe_that_hangs_is_a_fault(monkeypatch):
    monkeypatch.setattr(probing, "PROBE_SECONDS", 0)
    assert probing.faults_apart([CPU]) == ["it did not answer in 0 s"]


def test_in_this_process_auto_falls_back_and_says_so_once(project, monkeypatch, caplog, request):
    caplog.set_level(logging.INFO, "pnpbench")
    request.addfinalizer(machine._first_working.cache_clear)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(probing, "fault_of", lambda device: None if device == CPU else OLD)
    assert run(write_task())[["status", "device"]].values.tolist() == [["ok", "cpu"]] * 2
    assert caplog.text.count(f"cuda:0, cuda:1 cannot be used ({OLD})") == 1
    assert caplog.text.count("Device: cpu.") == 1


@pytest.mark.parametrize(
    ("cores", "cells", "gibibytes", "expected"),
    [
        (2, 21, 24, 2),
        (2, 3, 24, 1),
        (2, 0, 1, 1),
        (8, 10, 64, 4),
        (128, 999, 512, 128),
        (128, 999, 70, 32),
    ],
)
def test_automatic_jobs_fit_the_cells_and_memory(monkeypatch, cores, cells, gibibytes, expected):
    monkeypatch.setattr(capacity, "usable_cores", lambda: cores)
    monkeypatch.setattr(capacity, "free_bytes", lambda: gibibytes * 2**30)
    assert capacity.automatic_jobs(cells) == expected


@pytest.mark.parametrize(
    "groups",
    [
        {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000", "job/memory.max": 2**20},
        {"cpu/job/cpu.cfs_quota_us": 3, "cpu/job/cpu.cfs_period_us": 1}
        | {"memory/job/memory.limit_in_bytes": 2**20},
    ],
)
def test_a_jobs_share_of_a_large_node_is_respected(tmp_path, monkeypatch, groups):
    monkeypatch.setattr(capacity, "ROOT", tmp_path)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 128)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    assert capacity.usable_cores() == 128  # as OMP_NUM_THREADS has told torch
    monkeypatch.delenv("OMP_NUM_THREADS")
    assert capacity.usable_cores() == 8
    files = {f"sys/fs/cgroup/{name}": value for name, value in groups.items()}
    files["proc/self/cgroup"] = "2:cpu:/job\n1:memory:/job\n0::/job/step"
    for name, value in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{value}\n")
    assert (capacity.usable_cores(), capacity.free_bytes()) == (3, 2**20)


@pytest.mark.parametrize("own", [{}, {"OMP_WAIT_POLICY": "ACTIVE"}])
def test_threads_sleep_while_they_wait_unless_the_user_says_otherwise(own):
    script = (
        "import os, sys; from pnpbench.execution.process import prepare_process; "
        "prepare_process(); print(os.environ['OMP_WAIT_POLICY'], 'torch' in sys.modules)"
    )
    plain = {key: value for key, value in os.environ.items() if key != "OMP_WAIT_POLICY"}
    said = subprocess.check_output([sys.executable, "-c", script], env=plain | own, text=True)
    assert said.split() == [own.get("OMP_WAIT_POLICY", "PASSIVE"), "False"]


def test_bfloat16_is_asked_of_the_gpu_that_computes(monkeypatch):
    cards = [(7, 5), (8, 0)]
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda device: cards[device.index])
    assert [has_fast_bfloat16(torch.device("cuda", index)) for index in (0, 1)] == [False, True]


def test_smoothing_reads_nothing_back_from_the_device():
    x = torch.empty(1, 3, 9, 9, device="meta")  # which has no values to read
    assert toolkit.smooth(x).shape == x.shape
