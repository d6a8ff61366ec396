"""Counting a method's arithmetic, by watching what it asks of torch."""

import queue
import subprocess
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from multiprocessing.connection import Connection
from multiprocessing.pool import ApplyResult
from multiprocessing.process import BaseProcess
from types import FrameType
from typing import Any, NoReturn

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from pnpbench.scoring.arithmetic import Uncountable, formula_for

_EXITS = (Tensor.numpy, Tensor.__array__, Tensor.tolist, Tensor.__dlpack__)
# Torch shows only this thread's operations. These are the ways to wait for another's.
_HANDOVERS = {
    function.__code__
    for function in (
        *(ThreadPoolExecutor.submit, Future.result, threading.Thread.join, queue.Queue.get),
        *(ApplyResult.get, Connection.recv, BaseProcess.join, subprocess.Popen.communicate),
    )
}


class Uncounted(BaseException):
    """Ends a count that can no longer be trusted, and says why. No plugin's `except` stops it."""


class Meter:
    def __init__(self, pixels: int) -> None:
        """Work on a tensor of half this many values, outside torch, cannot be overlooked."""
        self.large = pixels / 2
        self.flop = 0.0
        self._cause: str | None = None

    @contextmanager
    def counting(self) -> Iterator[None]:
        """Raises Uncounted at the first work that it cannot see or price."""
        profiler = sys.getprofile()
        try:
            sys.setprofile(profiler or self._watch_calls)
            with _Exits(self), _Operations(self):
                yield
        finally:
            if not profiler:
                sys.setprofile(None)
            if self._cause:  # TorchScript turns what passes through it into an error of its own
                raise Uncounted(self._cause)

    def give_up(self, cause: str) -> NoReturn:
        self._cause = self._cause or cause
        raise Uncounted(cause)

    def _watch_calls(self, frame: FrameType, event: str, _: object) -> None:
        if event == "call" and frame.f_code in _HANDOVERS:
            self.give_up("it hands work to another thread or process")


class _Operations(TorchDispatchMode):
    def __init__(self, meter: Meter) -> None:
        super().__init__()
        self._meter = meter

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False  # else torch imports its compiler, which takes seconds

    def __torch_dispatch__(
        self, func: Any, types: Any, args: Any = (), kwargs: dict[str, Any] | None = None
    ) -> Any:
        meter, options = self._meter, kwargs or {}
        if torch.is_inference_mode_enabled():  # there, conv2d and the like arrive whole
            with self:
                if (result := func.decompose(*args, **options)) is not NotImplemented:
                    return result
        result = func(*args, **options)
        try:
            if formula := formula_for(func):
                meter.flop += formula(args, options, result)
        except Uncountable as cause:
            meter.give_up(str(cause))
        except Exception:  # an odd call must cost its row only this figure
            meter.give_up(f"{func} could not be counted")
        return result


class _Exits(TorchFunctionMode):
    def __init__(self, meter: Meter) -> None:
        super().__init__()
        self._meter = meter

    def __torch_function__(
        self, func: Any, types: Any, args: Any = (), kwargs: dict[str, Any] | None = None
    ) -> Any:
        if func in _EXITS and args[0].numel() >= self._meter.large:
            self._meter.give_up("it hands images to code outside torch")
        return func(*args, **(kwargs or {}))
