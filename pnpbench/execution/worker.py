"""A process that computes cells, so that a crash or a hang costs only one of them.

Parent and child exchange pickles over the child's standard input and output.
"""

import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

from pnpbench.execution.process import ENVIRONMENT

POLL_SECONDS = 0.5
THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
NANNY_TRIMMING = ("MALLOC_TRIM_THRESHOLD_", "65536")  # Dask sets this, and it would undo ours


class WorkerLost(RuntimeError):
    pass


class LastReply(NamedTuple):
    """From a process that is unfit for another cell."""

    outcome: Any


def send(stream: IO[bytes], message: Any) -> None:
    pickle.dump(message, stream, pickle.HIGHEST_PROTOCOL)
    stream.flush()


def listen(stream: IO[bytes], inbox: "queue.Queue[Any]", at_end: Callable[[], None]) -> None:
    with suppress(Exception), stream:  # the other side may die in the middle of a message
        while True:
            inbox.put(pickle.load(stream))
    at_end()


class Worker:
    """Starts its process on first use, and again after losing it."""

    def __init__(
        self, plugins: Sequence[Path], threads: int, wanted: Callable[[], bool] = lambda: True
    ) -> None:
        """A cell is stopped once `wanted` turns false."""
        self._wanted = wanted
        self._plugins = [str(path) for path in plugins]
        self._threads = threads
        self._process: subprocess.Popen[bytes] | None = None
        self._inbox: queue.Queue[Any] = queue.Queue()
        self._closed = False

    def compute(self, job: bytes, timeout: float | None, progress: Callable[[float], None]) -> Any:
        """The outcome of a pickled Job. Raises WorkerLost if the process dies or overruns."""
        try:
            if self._process is None or self._process.poll() is not None:
                self._start()
            assert self._process and self._process.stdin
            send(self._process.stdin, job)
            deadline = None if timeout is None else time.monotonic() + timeout
            while isinstance(message := self._receive(deadline), float):
                progress(message)
            if isinstance(message, LastReply):
                self._stop()
                return message.outcome
            return message
        except queue.Empty:
            self._stop()
            raise WorkerLost(f"timed out after {timeout:g} s") from None
        except (EOFError, OSError):
            raise WorkerLost(f"its worker died ({_cause_of_death(self._stop(wait=1))})") from None

    def close(self) -> None:
        self._closed = True
        self._stop()

    def _start(self) -> None:
        self._stop()
        if self._closed:
            raise EOFError
        inherited = {name: v for name, v in os.environ.items() if (name, v) != NANNY_TRIMMING}
        environment = ENVIRONMENT | inherited | dict.fromkeys(THREAD_VARIABLES, str(self._threads))
        self._process = process = subprocess.Popen(
            [sys.executable, "-P", "-c", "from pnpbench.execution.serving import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
        )
        inbox = self._inbox = queue.Queue()
        listening = (process.stdout, inbox, lambda: inbox.put(None))
        threading.Thread(target=listen, args=listening, daemon=True).start()
        assert process.stdin
        send(process.stdin, (sys.path, self._plugins))
        self._receive(None)  # its imports do not count against a cell's timeout

    def _receive(self, deadline: float | None) -> Any:
        while self._wanted():
            left = math.inf if deadline is None else deadline - time.monotonic()
            if left <= 0:
                raise queue.Empty
            with suppress(queue.Empty):
                if (message := self._inbox.get(timeout=min(left, POLL_SECONDS))) is None:
                    break
                return message
        raise EOFError

    def _stop(self, wait: float = 0) -> int | None:
        process, self._process = self._process, None
        if process is None:
            return None
        with suppress(subprocess.TimeoutExpired):
            process.wait(wait)
        process.kill()
        if process.stdin:
            with suppress(OSError):
                process.stdin.close()
        return process.wait()


def _cause_of_death(status: int | None) -> str:
    if status is not None and status < 0:
        name = signal.Signals(-status).name
        return f"{name}, as when memory runs out" if name == "SIGKILL" else name
    return f"exit status {status}"
