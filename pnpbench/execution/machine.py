"""The device, and the facts about this machine that go into each row."""

import logging
import platform
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import torch

import pnpbench
from pnpbench.errors import InputError
from pnpbench.execution import probing

_PACKAGES = ("torch", "numpy", "scipy", "scikit-image", "lpips", "astra-toolbox", "bm3d", "deepinv")
CPU = torch.device("cpu")
log = logging.getLogger("pnpbench")


def worker_devices(name: str) -> list[torch.device]:
    """The CPU, or each working GPU that `name` stands for. This process gets no CUDA context."""
    devices = _candidates(name)
    if devices[0].type != "cuda":
        return [resolve_device(name)]
    faults = dict(zip(devices, probing.faults_apart(devices), strict=True))
    return _working(name, faults)


def resolve_device(name: str) -> torch.device:
    """The device, ready for this process to compute on. `auto` is the first GPU that works, and
    else the CPU."""
    device = _first_working(name, tuple(_candidates(name)))
    if device.type == "cuda":
        torch.cuda.set_device(device)  # or a call that names no GPU would occupy the first
        # TF32 keeps three digits, and autotuned kernels differ from run to run.
        torch.backends.cudnn.allow_tf32 = False
        torch.backends.cudnn.deterministic = True
    return device


def open_device(name: str) -> torch.device:
    """`resolve_device` for a command, which says where it computes."""
    announce([device := resolve_device(name)])
    return device


def announce(devices: Sequence[torch.device], detail: str = "") -> None:
    log.info("Device: %s%s.", ", ".join(map(str, dict.fromkeys(devices))), detail)


def _candidates(name: str) -> list[torch.device]:
    name = name.strip().lower()
    try:
        device = torch.device("cuda" if name == "auto" else name)
    except RuntimeError as error:
        raise _unusable(name, probing.first_line(error)) from None
    if device.type != "cuda":
        return [device]
    count = torch.cuda.device_count()
    gpus = [torch.device("cuda", index) for index in range(count) if device.index in (None, index)]
    if not gpus and name != "auto":
        raise _unusable(name, f"torch sees {count} CUDA devices")
    return gpus or [CPU]


@cache  # a worker keeps to one device, and gives its reasons once
def _first_working(name: str, devices: tuple[torch.device, ...]) -> torch.device:
    faults = {}
    for device in devices:
        faults[device] = probing.fault_of(device)
        if faults[device] is None:
            break
    return _working(name, faults)[0]


def _working(name: str, faults: dict[torch.device, str | None]) -> list[torch.device]:
    working = [device for device, fault in faults.items() if fault is None]
    causes = dict.fromkeys(filter(None, faults.values()))
    if not working and name.strip().lower() != "auto":
        raise _unusable(name, "; ".join(causes))
    for cause in causes:
        failed = ", ".join(str(device) for device in faults if faults[device] == cause)
        advice = "" if working else " The README says how to pick a torch build."
        log.warning("%s cannot be used (%s).%s", failed, cause, advice)
    return working or [CPU]


def _unusable(name: str, cause: str) -> InputError:
    return InputError(f"the device {name!r} cannot be used here ({cause}): try cpu")


def device_name(device: torch.device) -> str:
    return f"cuda ({torch.cuda.get_device_name(device)})" if device.type == "cuda" else device.type


@cache
def cpu_name() -> str:
    with suppress(OSError):
        if name := name_in(Path("/proc/cpuinfo").read_text()):
            return name
    return platform.processor() or platform.machine()


def name_in(cpuinfo: str) -> str:
    """A virtual machine may give only the brand, which CPUs of very different speed share."""
    lines = (line.partition(":") for line in cpuinfo.splitlines())
    facts = {key.strip(): value.strip() for key, _, value in lines}
    name = facts.get("model name", "")
    if name and not any(map(str.isdigit, name)) and {"cpu family", "model"} <= facts.keys():
        return f"{name} (family {facts['cpu family']}, model {facts['model']})"
    return name


@cache
def versions() -> dict[str, str]:
    found = {"pnpbench": pnpbench.__version__, "python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            found[package] = version(package)
    return found
