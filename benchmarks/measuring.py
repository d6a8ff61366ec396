import os
import statistics
import subprocess
import sys
import time

from pnpbench.execution.process import ENVIRONMENT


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


def summary(template, runs):
    """The template with each number's median over the runs, then the range of the first."""
    columns = list(zip(*runs, strict=True))
    medians = template.format(*map(statistics.median, columns))
    if len(runs) == 1:
        return medians
    return f"{medians} [median of {len(runs)}, {min(columns[0]):.3g} to {max(columns[0]):.3g}]"


def peak_megabytes(script):
    """The peak resident memory of a fresh process, set up as a worker is. Linux only."""
    script += "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    output = subprocess.check_output([sys.executable, "-c", script], env=os.environ | ENVIRONMENT)
    return int(output.split()[-1]) / 1000
