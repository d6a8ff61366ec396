"""Histories in a buffer of bounded size."""

from abc import ABC, abstractmethod

from torch import Tensor


class Strided(ABC):
    """Keeps some values of every `stride`-th step."""

    def __init__(self, buffer: Tensor) -> None:
        self.buffer = buffer
        """Steps × chains × values."""
        self.length = self.seen = 0
        self.stride = 1

    def add(self, x: Tensor) -> None:
        self.seen += 1
        if (self.seen - 1) % self.stride:
            return
        if self.length == len(self.buffer):
            self._make_room()
        self._read(x.flatten(1), self.buffer[self.length])
        self.length += 1

    @abstractmethod
    def _read(self, flat: Tensor, out: Tensor) -> None: ...

    def _make_room(self) -> None:
        """Keep every second step."""
        self.length //= 2
        self.buffer[: self.length] = self.buffer[::2].clone()
        self.stride *= 2
