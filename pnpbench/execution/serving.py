"""A worker's own side of its pipes."""

import os
import pickle
import queue
import signal
import sys
import threading
import time
from typing import Any

from pnpbench.execution.worker import LastReply, listen, send

PROGRESS_SECONDS = 0.2


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # Whatever a plugin prints or reads must stay out of the pipes.
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    inbox: queue.Queue[Any] = queue.Queue()
    # The pipe closes when the parent dies, even by SIGKILL, and no orphan is left computing.
    threading.Thread(
        target=listen, args=(requests, inbox, lambda: os._exit(0)), daemon=True
    ).start()
    sys.path[:], plugins = inbox.get()

    # Only now, with the parent's path.
    from pnpbench.execution.compute import compute
    from pnpbench.execution.probing import cuda_has_faulted
    from pnpbench.registry import load_registry

    load_registry(plugins, notify=False)
    send(replies, "ready")
    last = time.monotonic()

    def progress(share: float) -> None:
        nonlocal last
        if time.monotonic() - last > PROGRESS_SECONDS:
            last = time.monotonic()
            send(replies, float(share))

    while True:
        outcome = compute(pickle.loads(inbox.get()), progress)
        sys.stdout.flush()
        send(replies, LastReply(outcome) if cuda_has_faulted() else outcome)
