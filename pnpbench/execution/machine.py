"""The device, and the facts about this machine that go into each row."""

import platform
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import torch

import pnpbench
from pnpbench.errors import InputError

_PACKAGES = ("torch", "numpy", "scipy", "scikit-image", "lpips", "astra-toolbox", "bm3d", "deepinv")


def check_device(name: str) -> torch.device:
    """`auto` is CUDA where there is one, else the CPU.

    This makes no CUDA context: a GPU in exclusive mode has only one, and a worker needs it.
    """
    name = name.strip().lower()
    if name == "auto":
        name = "cuda" if torch.cuda.device_count() else "cpu"
    with _explained(name):
        device = torch.device(name)
        if device.type != "cuda":
            torch.zeros(1, device=device).item()
        elif (device.index or 0) >= (count := torch.cuda.device_count()):
            raise RuntimeError(f"torch sees {count} CUDA devices")
    return device


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # torch's error depends on the backend and the build
        cause = str(error).splitlines()[0][:120]
        raise InputError(f"the device {name!r} cannot be used here ({cause}): try cpu") from None


def resolve_device(name: str) -> torch.device:
    """The device, ready for this process to compute on."""
    if name.strip().lower() == "auto" and not torch.cuda.is_available():
        name = "cpu"  # a GPU may be visible whose driver is too old
    device = check_device(name)
    with _explained(name):
        torch.zeros(1, device=device).item()
    if device.type == "cuda":
        # TF32 keeps three digits, and autotuned kernels differ from run to run.
        torch.backends.cudnn.allow_tf32 = False
        torch.backends.cudnn.deterministic = True
    return device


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
