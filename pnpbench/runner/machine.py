"""The device, and the facts about this machine that go into each row."""

import platform
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import torch

import pnpbench
from pnpbench.errors import InputError

_PACKAGES = ("torch", "numpy", "scipy", "scikit-image", "lpips", "astra-toolbox", "bm3d", "deepinv")


def resolve_device(name: str) -> torch.device:
    """`auto` is CUDA where there is one, else the CPU."""
    name = name.strip().lower()
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        device = torch.device(name)
        torch.zeros(1, device=device).item()
    except Exception as error:  # torch's error depends on the backend and the build
        cause = str(error).splitlines()[0][:120]
        raise InputError(f"the device {name!r} cannot be used here ({cause}): try cpu") from None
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
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


@cache
def versions() -> dict[str, str]:
    found = {"pnpbench": pnpbench.__version__, "python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            found[package] = version(package)
    return found
