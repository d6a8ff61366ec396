"""What a search may vary, from the `search` that a method declares."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pnpbench.errors import InputError, unknown
from pnpbench.model.method import Method, Range

Values = dict[str, Any]
DENOISER = "denoiser"
FACTOR_REACH = 4  # a bare factor stands for the range of this many such steps each way
EDGE_SHARE = 0.02
WIDENINGS = (2.5, 1.6, 1.2, 1.05)  # the largest factor that leads to a valid value is taken


@dataclass(frozen=True)
class Scale:
    """The numbers from `low` to `high`, laid evenly in their logarithm over [0, 1]."""

    low: float
    high: float
    whole: bool = False

    def value(self, place: float) -> float:
        return self._rounded(self.low * (self.high / self.low) ** place)

    def place(self, value: float) -> float:
        if value / self.low <= 0:
            return 0.0
        return min(1.0, max(0.0, math.log(value / self.low) / math.log(self.high / self.low)))

    def beyond(self, value: float) -> float | None:
        """For a value on an edge, one just outside that edge."""
        if EDGE_SHARE < (place := self.place(value)) < 1 - EDGE_SHARE:
            return None
        if self.whole:
            return value + (1 if place > 0.5 else -1)
        return self.value(1 + EDGE_SHARE if place > 0.5 else -EDGE_SHARE)

    def widened(self, value: float, valid: Callable[[float], bool]) -> tuple["Scale", float] | None:
        """For a value on an edge: a scale that reaches further, and a value to try out there."""
        if self.beyond(value) is None or not value:
            return None
        upper = self.place(value) > 0.5
        for factor in WIDENINGS:
            outward = factor if upper else 1 / factor
            end, trial = (self._rounded(value * outward**power) for power in (1, 0.5))
            if end != value and valid(end):
                wider = replace(self, high=end) if upper else replace(self, low=end)
                return wider, end if trial == value else trial
        return None

    def _rounded(self, value: float) -> float:
        return max(1, round(value)) if self.whole else float(f"{value:.3g}")


Space = dict[str, Scale | tuple[Any, ...]]


def free_parameters(method: Method, ranges: Mapping[str, Range] | None = None) -> Space:
    """The declared parameters that the task leaves open, without the denoiser."""
    fields, fixed = type(method).model_fields, method.model_fields_set
    if fixed & set(method.alternatives):
        fixed = fixed | set(method.alternatives)
    for key in method.search.keys() - fields.keys() - {DENOISER}:
        raise InputError(f"the search of {method.name}: {unknown('parameter', key, fields)}")
    return {
        key: _axis(method, key, declared)
        for key, declared in {**method.search, **(ranges or {})}.items()
        if key in fields and key not in fixed
    }


def _axis(
    method: Method, key: str, declared: Range | float | Sequence[Any]
) -> Scale | tuple[Any, ...]:
    default = getattr(method, key)
    whole = type(default) is int and type(method).model_fields[key].annotation is not float
    if isinstance(declared, Range):
        return Scale(declared.low, declared.high, whole)
    if isinstance(declared, Sequence):
        return tuple(declared) if default in declared else (default, *declared)
    if default is None or not declared > 0:
        raise InputError(
            f"the search of {method.name}: {key} needs a positive factor and a default to "
            "multiply by it, or else a pnpbench.Range"
        )
    reach = max(declared, 1 / declared) ** FACTOR_REACH
    if reach == 1 or not (default or whole):
        return (default,)
    if whole:
        return Scale(max(1, round(default / reach)), math.ceil(max(1, default) * reach), whole)
    return Scale(default / reach, default * reach)
