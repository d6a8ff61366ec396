"""Whether a device really computes. A GPU may be visible though its driver is too old, the
torch build has no kernels for it, or another process has it to itself."""

import json
import subprocess
import sys
import warnings
from collections.abc import Sequence

import torch
from torch.nn import functional

PROBE_SECONDS = 300  # importing torch from a cluster's file system can take minutes
_MARK = "probed "


def fault_of(device: torch.device) -> str | None:
    """Why it cannot compute, or None. On a GPU, this process is left with a context."""
    try:
        with warnings.catch_warnings(action="ignore"):  # the error repeats them
            x = torch.ones(1, 1, 4, 4, device=device)
            if device.type == "cuda":  # cuDNN and cuBLAS each support their own range of cards
                x = functional.conv2d(x @ x, x)
            x.sum().item()
    except Exception as error:  # torch's error depends on the backend and the build
        return first_line(error)
    return None


def first_line(error: Exception) -> str:
    return (str(error).strip().splitlines() or [type(error).__name__])[0].split(". ")[0][:160]


def faults_apart(devices: Sequence[torch.device]) -> list[str | None]:
    """`fault_of` each, in a process that has ended on return. A GPU in exclusive mode has only
    one context, and a worker needs it."""
    script = f"import sys; sys.path[:] = {sys.path!r}; from {__name__} import report; report()"
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-c", script, *map(str, devices)],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=PROBE_SECONDS,
        )
        output, silence = done.stdout, f"its test ended with exit status {done.returncode}"
    except subprocess.TimeoutExpired as error:
        output, silence = error.stdout or b"", f"it did not answer in {PROBE_SECONDS} s"
    lines = output.decode(errors="replace").splitlines()
    faults = [json.loads(line.removeprefix(_MARK)) for line in lines if line.startswith(_MARK)]
    return faults + [silence] * (len(devices) - len(faults))


def report() -> None:
    for name in sys.argv[1:]:
        print(f"\n{_MARK}{json.dumps(fault_of(torch.device(name)))}", flush=True)


def cuda_has_faulted() -> bool:
    """After an illegal access or a failed assertion, every CUDA call in the process fails."""
    try:
        if torch.cuda.is_initialized():
            torch.cuda.synchronize()
    except RuntimeError:
        return True
    return False
