"""A chain's state as plain data: tensors, numbers and text in lists and dicts.

An object is stored as its kind and its fields. Reading one back imports nothing and runs none of
its code: its class must be one of the recorder's, or a NamedTuple or dataclass already loaded.
"""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pnpbench.scoring.coverage import Coverage
from pnpbench.scoring.moments import Moments, MultiscaleMoments
from pnpbench.scoring.panel import Panel
from pnpbench.scoring.running import RunningMean
from pnpbench.scoring.thinning import Ensemble, SubsetMean
from pnpbench.scoring.traces import Traces

KIND = "pnpbench.kind"
RECORDERS: dict[str, type] = {
    cls.__name__: cls
    for cls in (
        *(Moments, MultiscaleMoments, Traces, Panel),
        *(SubsetMean, Ensemble, Coverage, RunningMean),
    )
}


def to_plain(value: Any) -> Any:
    """Raises TypeError for what could not be read back."""
    cls = type(value)
    if value is None or cls in (bool, int, float, complex, str, bytes) or isinstance(value, Tensor):
        return value
    if cls in (list, tuple, torch.Size):
        return cls(map(to_plain, value))
    if isinstance(value, dict):
        return {to_plain(key): to_plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        array = torch.from_numpy(np.array(value))
        return {KIND: "numpy", "fields": array, "scalar": isinstance(value, np.generic)}
    if RECORDERS.get(cls.__name__) is cls:
        return {KIND: cls.__name__, "fields": to_plain(vars(value))}
    if names := _field_names(cls):
        fields = {name: to_plain(getattr(value, name)) for name in names}
        return {
            KIND: "record",
            "name": cls.__qualname__,
            "module": cls.__module__,
            "fields": fields,
        }
    raise TypeError(
        f"a state cannot hold a {cls.__name__}: use tensors and numbers, in a NamedTuple, "
        "dataclass, tuple, list or dict"
    )


def from_plain(value: Any, classes: Mapping[str, type]) -> Any:
    if type(value) in (list, tuple):
        return type(value)(from_plain(item, classes) for item in value)
    if not isinstance(value, dict):
        return value
    if KIND not in value:
        return {key: from_plain(item, classes) for key, item in value.items()}
    kind, fields = value[KIND], from_plain(value["fields"], classes)
    if kind == "numpy":
        return fields.cpu().numpy()[()] if value["scalar"] else fields.cpu().numpy()
    cls: Any = _record_class(value) if kind == "record" else classes[kind]
    if issubclass(cls, tuple):
        return tuple.__new__(cls, fields.values())
    made = object.__new__(cls)
    for name, item in fields.items():
        object.__setattr__(made, name, item)
    return made


def _field_names(cls: Any) -> tuple[str, ...]:
    if dataclasses.is_dataclass(cls):
        return tuple(field.name for field in dataclasses.fields(cls))
    return tuple(getattr(cls, "_fields", ())) if issubclass(cls, tuple) else ()


def _record_class(stored: dict[str, Any]) -> type:
    """A plugin file's module is named after its bytes, so even a new comment renames it."""
    alike = [
        cls
        for cls in _descendants(object, set())
        if cls.__qualname__ == stored["name"] and _field_names(cls) == tuple(stored["fields"])
    ]
    if not alike:
        raise TypeError(f"no loaded class is a {stored['name']} with these fields")
    return max(reversed(alike), key=lambda cls: cls.__module__ == stored["module"])


def _descendants(base: type, seen: set[int]) -> Iterator[type]:
    subclasses: list[type] = type.__subclasses__(base)
    for cls in subclasses:
        if id(cls) not in seen:
            seen.add(id(cls))
            yield cls
            yield from _descendants(cls, seen)
