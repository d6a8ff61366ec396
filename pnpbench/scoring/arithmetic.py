"""The floating-point operations of each of torch's own. Moving data counts for nothing."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import torch
from torch import Tensor
from torch.utils.flop_counter import flop_registry

Formula = Callable[[Sequence[Any], dict[str, Any], Any], float]
"""Of an operation's arguments, options and result."""

SMALL_MATRIX = 16
_MOVES = ("clone", "copy", "lift_fresh_copy", "_conj_physical", "conj_physical")
_PASSES = (
    *("sum", "mean", "prod", "amax", "amin", "max", "min", "var", "std", "median", "sort"),
    *("cumsum", "linalg_vector_norm", "logsumexp", "_softmax", "_log_softmax", "dot", "vdot"),
    *("avg_pool2d", "max_pool2d_with_indices", "_adaptive_avg_pool2d", "native_layer_norm"),
    *("native_group_norm", "native_batch_norm", "silu_backward", "softplus_backward"),
    *("elu_backward", "leaky_relu_backward", "gelu_backward", "threshold_backward"),
)
_FACTORISATIONS = ("linalg_", "_linalg_", "cholesky", "triangular_solve", "lu_", "inverse")
# Words in the names of fused and backend kernels, which hold a whole layer's work or hide it.
_LAYERS = {"mkldnn", "cudnn", "miopen", "attention", "transformer", "rnn", "lstm", "gru", "cdist"}
_LAYERS |= {"conv", "conv2d", "conv3d", "convolution", "linear", "trilinear", "mm", "addbmm"}


class Uncountable(Exception):
    """Its message says what did the work."""


@cache
def formula_for(operation: Any) -> Formula | None:
    """None for one that computes nothing."""
    family, full_name = operation.namespace, operation.overloadpacket.__name__
    name = full_name.removesuffix("_")
    if family == "mkldnn" and name in _PACKED:
        return _PACKED[name]
    if family == "aten" and name in _OWN:
        return _OWN[name]
    if known := flop_registry.get(operation.overloadpacket):
        return lambda arguments, options, result: known(*arguments, **options, out_val=result)
    if family not in ("aten", "prim", "profiler"):
        return _refusing(f"the custom operation {family}::{full_name}", larger_than=0)
    if name in _PASSES:
        return lambda arguments, _, __: arguments[0].numel()
    if name.startswith(_FACTORISATIONS) and name != "_linalg_check_errors":
        return _refusing(f"torch's {name.lstrip('_')}", larger_than=SMALL_MATRIX)
    if _LAYERS.intersection(name.split("_")) and "batch_norm" not in name:
        return _refusing(f"torch's {name.lstrip('_')}", larger_than=0)
    if torch.Tag.pointwise in operation.tags and name not in _MOVES:
        return lambda _, __, result: result.numel() if isinstance(result, Tensor) else 0
    return None


def _refusing(what: str, larger_than: int) -> Formula:
    def formula(arguments: Sequence[Any], *_: Any) -> float:
        sides = [max(a.shape[-2:], default=1) for a in arguments if isinstance(a, Tensor)]
        if max(sides, default=0) > larger_than:
            raise Uncountable(f"{what} has no formula")
        return 0

    return formula


def _product(left: Tensor, right: Tensor, result: Tensor) -> float:
    """A sparse factor costs only its stored entries."""
    for factor in (left, right):
        if factor.layout != torch.strided:
            return 2 * factor._nnz() * left.shape[-1] * result.numel() / max(factor.numel(), 1)
    return (8 if result.is_complex() else 2) * left.shape[-1] * result.numel()


def _plain_product(arguments: Sequence[Any], _: Any, result: Tensor) -> float:
    return _product(arguments[0], arguments[1], result)


def _added_product(arguments: Sequence[Any], _: Any, result: Tensor) -> float:
    """A bias is free, as a convolution's is. A whole residual costs what adding it would."""
    residual = result.numel() if arguments[0].shape == result.shape else 0
    return _product(arguments[1], arguments[2], result) + residual


def _fourier(signal: Tensor, axes: Sequence[int]) -> float:
    """5·N·log₂N, and half of that for a real signal."""
    length = math.prod(signal.shape[axis] for axis in axes)
    return (5 if signal.is_complex() else 2.5) * signal.numel() * math.log2(max(length, 1))


def _attention(arguments: Sequence[Any], *_: Any) -> float:
    query, key, value = arguments[:3]
    return float(
        2 * math.prod(query.shape[:-1]) * key.shape[-2] * (key.shape[-1] + value.shape[-1])
    )


_OWN: dict[str, Formula] = {
    **dict.fromkeys(("mm", "bmm", "mv"), _plain_product),
    **dict.fromkeys(("addmm", "baddbmm", "addmv", "_sparse_addmm"), _added_product),
    **dict.fromkeys(("_fft_r2c", "_fft_c2c"), lambda given, *_: _fourier(given[0], given[1])),
    "_fft_c2r": lambda given, _, result: _fourier(result, given[1]),
    "_scaled_dot_product_flash_attention_for_cpu": _attention,
    "_scaled_dot_product_flash_attention_for_cpu_backward": (
        lambda given, *_: 2.5 * _attention(given[1:])
    ),
}
_PACKED: dict[str, Formula] = {
    "_reorder_convolution_weight": lambda *_: 0,
    "_convolution_pointwise": lambda given, _, out: 2 * out.numel() * math.prod(given[1].shape[1:]),
}
