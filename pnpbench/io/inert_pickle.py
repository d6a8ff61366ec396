"""A `pickle` look-alike for `torch.load` that builds tensors and runs nothing else.

Every global outside a short list becomes a placeholder that swallows its arguments.
"""

import collections
import pickle
from typing import IO, Any

import torch

_ALLOWED: dict[tuple[str, str], Any] = {
    ("collections", "OrderedDict"): collections.OrderedDict,
    ("torch", "Size"): torch.Size,
    ("torch._utils", "_rebuild_tensor_v2"): torch._utils._rebuild_tensor_v2,
    ("torch._utils", "_rebuild_parameter"): lambda data, *_: data,
}


class _Ignored:
    def __init__(self, *_args: Any, **_kwargs: Any) -> None:
        pass

    def _swallow(self, *_args: Any, **_kwargs: Any) -> "_Ignored":
        return self

    __call__ = __setstate__ = __setitem__ = append = extend = add = _swallow


class Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        return _ALLOWED.get((module, name)) or type("Ignored", (_Ignored,), {})


def load(stream: IO[bytes], **options: Any) -> Any:
    return Unpickler(stream, **options).load()
