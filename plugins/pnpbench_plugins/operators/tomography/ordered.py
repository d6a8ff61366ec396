"""A sparse product, and its gradient, that a GPU repeats bit for bit.

cuSPARSE's product and the gradient of a gather both add in whatever order the threads finish.
"""

from collections.abc import Callable
from typing import Any

import scipy.sparse
import torch
from torch import Tensor
from torch.nn import functional
from torch.utils.flop_counter import register_flop_formula

Map = Callable[[Tensor], Tensor]


class OrderedMatrix:
    """`embedding_bag` is a CSR product in which one thread adds up each result."""

    def __init__(self, matrix: scipy.sparse.csr_matrix, device: torch.device) -> None:
        parts = (matrix.indptr, matrix.indices, matrix.data)
        self._parts = [torch.from_numpy(part).to(device) for part in parts]

    def __matmul__(self, dense: Tensor) -> Tensor:
        block = dense.view(len(dense), -1)
        product = torch.ops.pnpbench.ordered_product.default(block, *self._parts)
        return product.view(-1, *dense.shape[1:])


class Linear(torch.autograd.Function):
    """`Linear.apply(x, forward, adjoint)` is `forward(x)`, differentiated by `adjoint`."""

    @staticmethod
    def forward(x: Tensor, forward: Map, adjoint: Map) -> Tensor:
        return forward(x.detach()).clone()  # autograd forbids changing a view in place

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        ctx.maps = inputs[1:]

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        return Linear.apply(gradients[0], *reversed(ctx.maps)), None, None

    @staticmethod
    def jvp(ctx: Any, *tangents: Any) -> Tensor:
        return Linear.apply(tangents[0], *ctx.maps)


def _product(dense: Tensor, starts: Tensor, columns: Tensor, values: Tensor) -> Tensor:
    return functional.embedding_bag(
        columns, dense, starts, mode="sum", per_sample_weights=values, include_last_offset=True
    )


_LIBRARY = torch.library.Library("pnpbench", "FRAGMENT")
_LIBRARY.define(
    "ordered_product(Tensor dense, Tensor starts, Tensor columns, Tensor values) -> Tensor"
)
_LIBRARY.impl("ordered_product", _product, "CompositeExplicitAutograd")


@register_flop_formula(torch.ops.pnpbench.ordered_product)
def _flop(*shapes: torch.Size, **_: object) -> int:
    """As torch's own product is counted, so that a row's GFLOP is the same on every machine."""
    dense, _starts, _columns, values = shapes
    return 2 * values[0] * dense[1]
