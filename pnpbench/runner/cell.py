"""A cell: one image × operator × α × method × seed, with all that a worker needs to compute it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from pnpbench.io.assets import Asset
from pnpbench.io.hashing import digest
from pnpbench.model.component import Component
from pnpbench.model.dataset import Dataset, Image
from pnpbench.model.denoiser import Denoiser
from pnpbench.model.method import Method
from pnpbench.model.metric import Metric
from pnpbench.model.operator import Operator

Row = dict[str, Any]
SLOT = ("task", "dataset", "image", "operator", "kernel", "alpha", "method", "denoiser", "seed")
FINGERPRINT = {
    "image_hash": "image",
    "operator_hash": "kernel or operator",
    "weights_hash": "weights",
    "params_hash": "parameters",
    "code_hash": "code",
}
"""The hashes that make a cell what it is, and what each one covers."""


@dataclass(frozen=True)
class Cell:
    labels: Row
    """The columns of its row that are known before it runs."""
    dataset: Dataset
    image: Image
    operator: Operator
    method: Method
    denoiser: Denoiser | None
    metrics: tuple[Metric, ...]
    assets: tuple[Asset, ...] = ()
    skip: str | None = None

    @property
    def id(self) -> str:
        return str(self.labels["cell"])

    @property
    def cost(self) -> int:
        """A rough share of the work, for progress bars."""
        calls = getattr(self.method, "nfe", 50 if self.denoiser else 5)
        return calls * max(self.image.pixels.size, 10_000)

    def __str__(self) -> str:
        return describe(self.labels)


@dataclass
class Outcome:
    row: Row
    curve: list[Row] = field(default_factory=list)
    acf: list[Row] = field(default_factory=list)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    counts: np.ndarray | None = None


def describe(row: Row) -> str:
    method = row["method"] + (f" ({row['denoiser']})" if row["denoiser"] else "")
    return f"{method} on {row['image']}, {row['kernel'] or row['operator']}, α={row['alpha']:g}"


def shown_parameters(component: Component, only_given: bool = False) -> Row:
    """Parameters for a row. Files appear by name alone, so that no private path is published."""
    values = component.model_dump(mode="json", exclude_unset=only_given)
    return {
        key: value.name if isinstance(value := getattr(component, key), Path) else dumped
        for key, dumped in values.items()
    }


def kernel_label(operator: Operator) -> str | None:
    kernel = shown_parameters(operator).get("kernel")
    return None if kernel is None else str(kernel)


def variant_label(values: Row) -> str:
    return ", ".join(f"{key}={value}" for key, value in sorted(values.items()))


def operator_hash(operator: Operator) -> str:
    return digest([operator.name, operator.identity()])
