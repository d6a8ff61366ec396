"""Building the C kernels, where a compiler is at hand."""

import ctypes
import logging
import subprocess
import sys
import tempfile
from pathlib import Path

import torch
from torch.utils.flop_counter import register_flop_formula

FLAGS = ("-O2", "-mavx2", "-mfma", "-fopenmp", "-shared", "-fPIC")
log = logging.getLogger("pnpbench")


def build_library(source: Path, *flags: str) -> ctypes.CDLL | None:
    """Nothing is kept on disk, since the nodes that share a cache may differ."""
    if sys.platform != "linux" or not torch.backends.cpu.get_cpu_capability().startswith("AVX"):
        return None
    try:
        with tempfile.TemporaryDirectory() as folder:
            path = f"{folder}/{source.stem}.so"
            command = ["cc", *FLAGS, *flags, str(source), "-o", path]
            subprocess.run(command, check=True, capture_output=True, timeout=60)
            return ctypes.CDLL(path)
    except (OSError, subprocess.SubprocessError) as error:
        log.debug("torch stands in for %s: %s", source.name, error)
        return None


# Torch does not see a kernel's work, so it is told of it: as much as it would have done itself.
_LIBRARY = torch.library.Library("pnpbench", "FRAGMENT")
_LIBRARY.define("spent(int flop) -> ()")
_LIBRARY.impl("spent", lambda flop: None, "CompositeExplicitAutograd")
register_flop_formula(torch.ops.pnpbench.spent)(lambda flop, **_: flop)


def spent(flop: int) -> None:
    if torch._C._len_torch_dispatch_stack():  # with nobody counting, the call would only cost time
        torch.ops.pnpbench.spent.default(flop)
