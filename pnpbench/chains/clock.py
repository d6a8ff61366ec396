"""A clock that runs only while the method does."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import torch


class Clock:
    """On CUDA it queues events and reads them later, so timing never stalls the device."""

    def __init__(self, device: torch.device, seconds: float = 0.0) -> None:
        self.device = device
        self._seconds = seconds
        self._events: list[tuple[torch.Event, torch.Event]] = []

    @contextmanager
    def running(self) -> Iterator[None]:
        if self.device.type == "cuda":
            stream = torch.cuda.current_stream(self.device)
            first = stream.record_event(torch.cuda.Event(enable_timing=True))
            try:
                yield
            finally:
                last = stream.record_event(torch.cuda.Event(enable_timing=True))
                self._events.append((first, last))
            return
        start = time.perf_counter()
        try:
            yield
        finally:
            if self.device.type == "mps":
                torch.mps.synchronize()
            self._seconds += time.perf_counter() - start

    def read(self) -> float:
        for first, last in self._events:
            last.synchronize()
            self._seconds += first.elapsed_time(last) / 1000
        self._events.clear()
        return self._seconds
