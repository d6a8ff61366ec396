"""Counting a method's arithmetic, by watching what it asks of torch."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from pnpbench.io.hashing import seed_from
from pnpbench.scoring.arithmetic import Uncountable, formula_for

ALWAYS_COUNTED = 4
COUNT_ONE_IN = 16
STEADY = 0.05  # the share by which like steps may differ, and still stand for each other
_EXITS = (Tensor.numpy, Tensor.__array__, Tensor.tolist, Tensor.__dlpack__)


class Meter:
    """One stretch of work."""

    def __init__(self, pixels: int) -> None:
        """Work on a tensor of half this many values, outside torch, cannot be overlooked."""
        self.large = pixels / 2
        self.flop = 0.0
        self.operations = 0
        self.uncounted: str | None = None
        self._toll = _toll() if pixels else 0.0

    @contextmanager
    def counting(self) -> Iterator[None]:
        with _Exits(self), _Operations(self):
            yield

    def overhead(self) -> float:
        """The seconds that counting has cost, at the least."""
        return self.operations * self._toll


class Work:
    """A method's arithmetic. Counting slows a step, so in a chain some stand for the others that
    spent as many NFE. Once such steps are seen to differ, every step is counted."""

    def __init__(self) -> None:
        self.once = 0.0
        self.kinds: dict[int, list[float]] = {}
        """By a step's NFE: how many there were, how many were counted, and their operations."""
        self.varied = False
        self.uncounted: str | None = None

    def wants(self, step: int) -> bool:
        if self.uncounted:
            return False
        counted = sum(kind[1] for kind in self.kinds.values())
        return self.varied or counted < ALWAYS_COUNTED or seed_from(step) % COUNT_ONE_IN == 0

    def add_once(self, meter: Meter) -> None:
        self.once += meter.flop
        self.uncounted = self.uncounted or meter.uncounted

    def add_step(self, nfe: int, meter: Meter | None) -> None:
        steps, counted, flop = self.kinds.get(nfe, (0, 0, 0))
        if meter:
            self.varied |= abs(meter.flop * counted - flop) > STEADY * flop
            self.uncounted = self.uncounted or meter.uncounted
            counted, flop = counted + 1, flop + meter.flop
        self.kinds[nfe] = [steps + 1, counted, flop]

    def columns(self, step_nfe: int = 0) -> dict[str, Any]:
        """`step_nfe` is what all steps spent."""
        if self.uncounted:
            return {"gflop": None, "gflop_note": self.uncounted}
        seen = {nfe: kind for nfe, kind in self.kinds.items() if kind[1]}
        total = sum(steps * flop / counted for steps, counted, flop in seen.values())
        covered = sum(nfe * steps for nfe, (steps, _, _) in seen.items())
        if step_nfe and not covered:
            return {"gflop": None, "gflop_note": "no step was counted"}
        return {"gflop": (self.once + (total * step_nfe / covered if covered else 0)) / 1e9}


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
        result = func(*args, **options)
        meter.operations += 1
        try:
            if formula := formula_for(func):
                meter.flop += formula(args, options, result)
        except Uncountable as cause:
            meter.uncounted = str(cause)
        except Exception:  # an odd call must cost its row only this figure
            meter.uncounted = f"{func} could not be counted"
        return result


class _Exits(TorchFunctionMode):
    def __init__(self, meter: Meter) -> None:
        super().__init__()
        self._meter = meter

    def __torch_function__(
        self, func: Any, types: Any, args: Any = (), kwargs: dict[str, Any] | None = None
    ) -> Any:
        if func in _EXITS and args[0].numel() >= self._meter.large:
            self._meter.uncounted = "it hands images to code outside torch"
        return func(*args, **(kwargs or {}))


@cache
def _toll() -> float:
    """The seconds that counting adds to the simplest operation."""
    x, repeats = torch.zeros(1, device="cpu"), 20

    def quickest() -> float:
        times = []
        for _ in range(10):
            start = time.perf_counter()
            for _ in range(repeats):
                x.view(1)
            times.append(time.perf_counter() - start)
        return min(times) / repeats

    with Meter(0).counting():
        counted = quickest()
    return max(0.0, counted - quickest())
