"""How components appear in a row. Files go by name alone, so that no private path is published."""

import json
from typing import Any

from pnpbench.model.component import Component, with_paths_as
from pnpbench.model.denoiser import Denoiser
from pnpbench.model.method import Method
from pnpbench.model.operator import Operator

Row = dict[str, Any]


def shown_parameters(component: Component, only_given: bool = False) -> Row:
    dumped = component.model_dump(mode="json", exclude_unset=only_given)
    return dict(with_paths_as(lambda path: path.name, component, dumped))


def parameters_json(method: Method, denoiser: Denoiser | None) -> str:
    nested = {"denoiser": {"name": denoiser.name, **shown_parameters(denoiser)}} if denoiser else {}
    return json.dumps(shown_parameters(method) | nested)


def kernel_label(operator: Operator) -> str | None:
    kernel = shown_parameters(operator).get("kernel")
    return None if kernel is None else str(kernel)


def variant_label(values: Row) -> str:
    return ", ".join(f"{key}={value}" for key, value in sorted(values.items()))


def operator_variant(operator: Operator) -> str:
    given = shown_parameters(operator, only_given=True)
    return variant_label({key: value for key, value in given.items() if key != "kernel"})


def light(alpha: float, equals: str = "=") -> str:
    return f"α{equals}{alpha:g}" if alpha else "measured"
