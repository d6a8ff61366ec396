"""A pretend CUDA device: the CPU computes, and a tensor that is out of place raises as on a GPU.

It takes the code's CUDA branches, but says nothing of CUDA's own kernels.
"""

import time
import weakref
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_map_only

GPU = torch.device("cuda", 0)
_Generator, _load = torch.Generator, torch.load
_MAY_MIX = ("copy_", "_has_compatible_shallow_copy_type", "__set__", "expand_as", "view_as")


def _is_cuda(place):
    return isinstance(place, str | torch.device) and str(place).startswith("cuda")


def _tensors(values):
    for value in values:
        if isinstance(value, Tensor):
            yield value
        elif isinstance(value, tuple | list):
            yield from _tensors(value)


class Placement(TorchFunctionMode):
    """Memory is what has a place, so views and parameters follow their tensors."""

    def __init__(self):
        super().__init__()
        self._memory = weakref.WeakSet()

    def _holds(self, tensor):
        return tensor.layout == torch.strided and tensor.untyped_storage() in self._memory

    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs, name = dict(kwargs or {}), getattr(func, "__name__", "")
        if name in ("_parse_to", "device"):
            return func(*args, **kwargs)
        if name == "__get__" and self._holds(args[0]):
            facts = {"device": GPU, "is_cuda": True, "is_cpu": False}
            if (fact := func.__self__.__name__) in facts:
                return facts[fact]
        if name in ("to", "cpu", "cuda"):
            return self._move(name, args, kwargs)
        tensors = list(_tensors((*args, *kwargs.values())))
        there = any(map(self._holds, tensors))
        if there:
            self._check(name, args, tensors)
        if name in ("copy_", "__setitem__", "__set__"):
            return func(*args, **kwargs)
        if kwargs.get("device") is not None:
            there, kwargs["device"] = _is_cuda(kwargs["device"]), "cpu"
        if (rng := kwargs.get("generator")) and getattr(rng, "on_gpu", False) != there:
            raise RuntimeError(f"{name}: the generator is on another device")
        result = func(*args, **kwargs)
        if name == "as_tensor" and there:
            result = result.clone()
        return self._placed(result) if there else result

    def _check(self, name, args, tensors):
        if name in ("numpy", "__array__"):
            raise TypeError("can't convert cuda:0 device type tensor to numpy")
        if name in ("__getitem__", "__setitem__") and self._holds(args[0]):
            return  # indices may be on the CPU
        if name not in _MAY_MIX and any(t.ndim and not self._holds(t) for t in tensors):
            raise RuntimeError(f"{name}: expected all tensors to be on the same device")

    def _move(self, name, args, kwargs):
        tensor, *rest = args
        there = was_there = self._holds(tensor)
        if name != "to":
            there, rest = name == "cuda", []
        elif rest and isinstance(rest[0], Tensor):
            there = self._holds(rest[0])
        elif rest and isinstance(rest[0], str | torch.device):
            there, rest[0] = _is_cuda(rest[0]), "cpu"
        elif kwargs.get("device") is not None:
            there, kwargs["device"] = _is_cuda(kwargs["device"]), "cpu"
        moved = tensor.to(*rest, **kwargs)
        moved = moved.clone() if there != was_there else moved
        return self._placed(moved) if there else moved

    def _placed(self, result):
        self._memory.update(tensor.untyped_storage() for tensor in _tensors([result]))
        return result


class Generator(_Generator):
    def __new__(cls, device="cpu"):
        generator = super().__new__(cls)
        generator.on_gpu = _is_cuda(device)
        return generator

    def __init__(self, device="cpu"):
        pass


class Event:
    def __init__(self, enable_timing):
        self.time = time.perf_counter()

    def record(self, stream=None):
        self.time = time.perf_counter()

    def synchronize(self):
        pass

    def elapsed_time(self, later):
        return 1000 * (later.time - self.time)


def load(file, map_location=None, **options):
    loaded = _load(file, "cpu", **options)
    return tree_map_only(Tensor, Tensor.cuda, loaded) if _is_cuda(map_location) else loaded


@contextmanager
def pretend_gpu():
    answers = {
        "device_count": 1,
        "set_device": None,
        "synchronize": None,
        "get_device_name": "pretend",
        "get_device_capability": (7, 0),
        "current_stream": SimpleNamespace(record_event=lambda event: event),
    }
    with pytest.MonkeyPatch.context() as patch, Placement():
        for name, answer in answers.items():
            patch.setattr(torch.cuda, name, lambda *_, answer=answer: answer)
        patch.setattr(torch.cuda, "Event", Event)
        patch.setattr(torch, "Generator", Generator)
        patch.setattr(torch, "load", load)
        yield GPU
