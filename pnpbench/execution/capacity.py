"""How many workers this machine has room for."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import torch

WORKER_BYTES = 2 * 2**30  # torch, a network and its activations, and a CT matrix
USUAL_BYTES = 16 * 2**30  # where the system does not say
CELLS_A_WORKER = 2  # with fewer, most cores would wait for the longest cell
ROOT = Path("/")


def automatic_jobs(cells: int) -> int:
    """One for each core. Short of cells or memory, fewer, among which the cores divide well."""
    cores = usable_cores()
    most = max(1, min(cores, cells // CELLS_A_WORKER, free_bytes() // WORKER_BYTES))
    return cores // math.ceil(cores / most)


def usable_cores() -> int:
    """What the user has set, or else torch's choice within the affinity and a container's quota."""
    counts = [torch.get_num_threads()]
    if "OMP_NUM_THREADS" in os.environ:
        return counts[0]
    if hasattr(os, "sched_getaffinity"):
        counts.append(len(os.sched_getaffinity(0)))
    for group in _control_groups():
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # without a limit it says "max" or -1
                quota, period = (int(n) for f in files for n in (group / f).read_text().split())
                if quota > 0:
                    counts.append(math.ceil(quota / period))
    return min(counts)


def free_bytes() -> int:
    """The node's free memory, or the smaller share of a container or a SLURM job."""
    sizes = []
    with suppress(AttributeError, OSError, ValueError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, IndexError, ValueError):
        after = (ROOT / "proc/meminfo").read_text().split("MemAvailable:")[1]
        sizes.append(1024 * int(after.split()[0]))
    for group in _control_groups():
        for file in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                sizes.append(int((group / file).read_text()))
    return min(sizes, default=USUAL_BYTES)


def _control_groups() -> Iterator[Path]:
    """The folders of this process's cgroups, in either version, and of the groups above them."""
    with suppress(OSError, ValueError):
        for line in (ROOT / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            own = Path(name.lstrip("/"))
            yield from (ROOT / "sys/fs/cgroup" / controllers / one for one in (own, *own.parents))
