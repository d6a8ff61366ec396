"""The settings of a process that computes: the command line's own, and each worker."""

import os

from pnpbench.execution.allocator import ALLOCATOR, keep_freed_blocks

# On a busy machine, a thread that spins at a barrier takes the core from the one that it waits for.
WAITING = {"OMP_WAIT_POLICY": "PASSIVE"}
ENVIRONMENT = ALLOCATOR | WAITING
"""For a process that is yet to start."""


def prepare_process() -> None:
    """Call it before importing torch, which is when OpenMP reads its settings. The user's own
    variables stand."""
    for name, value in WAITING.items():
        os.environ.setdefault(name, value)
    keep_freed_blocks()
