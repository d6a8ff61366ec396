import os
import statistics
import subprocess
import sys
import time

from pnpbench.execution.allocator import ALLOCATOR


def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def interleaved(rounds, **calls):
    """Each call's median time. Taking turns lets a drifting machine slow them all alike."""
    times = {name: [] for name in calls}
    for _ in range(rounds + 1):
        for name, call in calls.items():
            times[name].append(seconds(call))
    return {name: statistics.median(taken[1:]) for name, taken in times.items()}


def peak_megabytes(script):
    """The peak resident memory of a fresh process, set up as a worker is. Linux only."""
    script += "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    output = subprocess.check_output([sys.executable, "-c", script], env=os.environ | ALLOCATOR)
    return int(output.split()[-1]) / 1000
