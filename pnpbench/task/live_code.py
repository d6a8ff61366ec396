"""A hash of a class that has no file, as in a notebook, from its functions as Python holds them."""

from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from torch import Tensor, nn

from pnpbench.io.hashing import array_digest, digest
from pnpbench.model.component import Component


def live_hash(cls: type) -> str:
    """Covers its methods and defaults, and the functions, classes and values that they name."""
    return digest(_described(cls, cls.__module__, set()))


def _described(value: Any, home: str, seen: set[int]) -> Any:
    def describe(part: Any) -> Any:
        return _described(part, home, seen)

    if value is None or isinstance(value, bool | int | float | complex | str | bytes):
        return repr(value)
    if isinstance(value, Tensor | np.ndarray):
        array = value.detach().cpu().numpy() if isinstance(value, Tensor) else value
        return [array_digest(array.real), array_digest(array.imag)]
    if isinstance(value, ModuleType) or id(value) in seen:
        return getattr(value, "__name__", None)
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, list | tuple):
        return list(map(describe, value))
    if isinstance(value, dict):
        return [[repr(key), describe(item)] for key, item in value.items()]
    if isinstance(value, CodeType):
        return [value.co_code.hex(), value.co_names, describe(value.co_consts)]
    if isinstance(value, nn.Module):
        return [describe(type(value)), describe(dict(value.state_dict()))]
    if isinstance(value, property | staticmethod | classmethod):
        return describe(value.fget if isinstance(value, property) else value.__func__)
    if not isinstance(value, FunctionType | type) or value.__module__ != home:
        return getattr(value, "__qualname__", type(value).__qualname__)
    seen.add(id(value))
    if isinstance(value, FunctionType):
        named = [value.__globals__.get(name) for name in _names(value.__code__)]
        held = [cell.cell_contents for cell in value.__closure__ or ()]
        return describe([value.__code__, value.__defaults__, value.__kwdefaults__, named, held])
    fields = value.model_fields if issubclass(value, Component) else {}
    own = {
        name: member
        for name, member in vars(value).items()
        if isinstance(member, FunctionType) or not name.startswith(("__", "_abc", "model_"))
    }
    return describe([value.__bases__, own, {name: field.default for name, field in fields.items()}])


def _names(code: CodeType) -> list[str]:
    inner = (name for part in code.co_consts if isinstance(part, CodeType) for name in _names(part))
    return [*code.co_names, *inner]
