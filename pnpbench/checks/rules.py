"""The rules for any component that maps tensors to a tensor."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode

from pnpbench.registry import Registry

SIZE = (33, 38)  # odd and not square, where mistakes show
ALPHA = 10.0
CPU = torch.device("cpu")
TOLERANCE = 1e-4
NARROW_TOLERANCE = 2e-2  # a few roundings to bfloat16's eight bits


class Breach(AssertionError):
    pass


def require(holds: object, advice: str) -> None:
    if not holds:
        raise Breach(advice)


def close(a: Tensor, b: Tensor, tolerance: float = TOLERANCE) -> bool:
    return bool((a - b).abs().max() <= tolerance * max(float(b.abs().max()), 1e-3))


def random_image(shape: tuple[int, ...], device: torch.device, seed: int = 0) -> Tensor:
    values = np.random.default_rng(seed).uniform(0.1, 0.9, shape)
    return torch.tensor(values, dtype=torch.float32, device=device)


class _NarrowWatch(TorchDispatchMode):
    """Notes whether anything is computed in 16 bits."""

    seen = False

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = func(*args, **(kwargs or {}))
        self.seen |= isinstance(result, Tensor) and result.dtype in (torch.bfloat16, torch.float16)
        return result


class Rules:
    """Each public method is a rule."""

    ORDER: tuple[str, ...] = ("shapes", "inputs", "seeding", "batch", "device")

    def __init__(self, component: Any, registry: Registry, device: torch.device) -> None:
        self._component, self._registry, self._device = component, registry, device

    def _input(self) -> Tensor:
        raise NotImplementedError

    def _call(self, x: Tensor) -> Tensor:
        """Build the component afresh, and apply it."""
        raise NotImplementedError

    def _shape(self, x: Tensor) -> tuple[int, ...]:
        return tuple(x.shape)

    @cached_property
    def _narrow(self) -> bool:
        """Watched, since a plugin need not declare its precision."""
        with _NarrowWatch() as watch:
            self._call(self._input())
        return watch.seen

    def _agree(self, a: Tensor, b: Tensor) -> bool:
        """Up to its own rounding, which depends on the order in which a device sums."""
        return close(a, b) or (close(a, b, NARROW_TOLERANCE) and self._narrow)

    def _require_no_memory(self, call: Callable[[Tensor], Tensor], x: Tensor) -> None:
        first = call(x.clone()).clone()
        call(1 - x)
        require(
            self._agree(call(x.clone()), first),
            "its result depends on earlier calls, so a resumed chain would differ: keep no warm "
            "start, counter or running mean",
        )

    def shapes(self) -> None:
        x = self._input()
        result = self._call(x.clone())
        require(isinstance(result, Tensor), f"return a torch tensor, not {type(result).__name__}")
        require(
            result.shape == self._shape(x),
            f"return shape {self._shape(x)}, not {tuple(result.shape)}: keep the batch axis, "
            "and pad and crop odd sizes",
        )
        require(result.dtype == torch.float32, f"return float32, not {result.dtype}")
        require(result.isfinite().all(), "the result holds NaN or infinity: guard each division")

    def inputs(self) -> None:
        x = self._input()
        self._call(x)
        require(x.equal(self._input()), "it changes its input: use x + y, not x += y or x.add_(y)")

    def seeding(self) -> None:
        first, second = (self._call(self._input()) for _ in range(2))
        require(
            self._agree(first, second),
            "two identical calls differ: a sampler draws with `generator=rng`, and anything else "
            "from a generator of its own with a fixed seed",
        )

    def batch(self) -> None:
        x = self._input()
        alone, together = self._call(x[1:].clone()), self._call(x.clone())[1:]
        if not close(together, alone) and self._narrow:
            x[:1] /= 10  # an unlike neighbour lifts a true dependence above the rounding
            together = self._call(x)[1:]
        require(
            self._agree(together, alone),
            "an image's result depends on its batch: never reduce over axis 0, and call .eval()",
        )

    def device(self) -> None:
        advice = "it makes a tensor on the default device: pass device=x.device, or build's device"
        x = self._input()
        try:
            with torch.device("meta"):  # a tensor made with no device now holds no data
                result = self._call(x)
        except (RuntimeError, NotImplementedError, TypeError) as error:
            raise Breach(f"{advice} ({str(error).splitlines()[0]})") from error
        require(result.device == x.device, advice)
