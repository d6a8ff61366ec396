"""From a task to its cells. All input is read and checked here, before any compute."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from pnpbench.errors import InputError, Unavailable
from pnpbench.io import limits
from pnpbench.io.assets import Asset
from pnpbench.io.hashing import DIGITS, array_digest, digest, file_digest
from pnpbench.model.component import Component
from pnpbench.model.dataset import Dataset, Image
from pnpbench.model.denoiser import Denoiser
from pnpbench.model.method import Method
from pnpbench.model.operator import Operator
from pnpbench.runner.cell import (
    FINGERPRINT,
    SLOT,
    Cell,
    Row,
    kernel_label,
    operator_hash,
    shown_parameters,
    variant_label,
)
from pnpbench.runner.code_hash import code_hash, framework_hash
from pnpbench.runner.schema import RESULTS
from pnpbench.runner.selection import Selection
from pnpbench.runner.settle import settle, why_not
from pnpbench.runner.task import Choice, Task, check_cells
from pnpbench.runner.tuned import TunedSettings


@dataclass(frozen=True)
class _Contender:
    """A method with its denoiser and final settings, for one dataset, operator and α."""

    method: Method
    denoiser: Denoiser | None
    labels: Row
    weights: dict[int, list[Path | Asset]]
    skips: dict[int, str]


def plan(task: Task, only: Selection) -> list[Cell]:
    """Every cell of the datasets and operators that `only` allows."""
    return list({cell.id: cell for cell in _Planner(task).cells(only)}.values())


def select(cells: list[Cell], only: Selection) -> list[Cell]:
    chosen = [cell for cell in cells if only.allows(cell.labels)]
    only.check_known([cell.labels for cell in cells], "--only")
    if not chosen:
        raise InputError("no cell is left: check --only, and each `when` in the task")
    return chosen


def load_images(dataset: Dataset) -> list[Image]:
    if reason := dataset.unavailable():
        raise Unavailable(f"the dataset {dataset.name} is unavailable: {reason}")
    images: dict[str, Image] = {}
    values = 0
    for image in dataset.images():
        where = f"{dataset.name}: {image.name}"
        pixels = np.ascontiguousarray(image.pixels, dtype=np.float32)
        if pixels.ndim != 3 or not (pixels.min() >= 0 and pixels.max() <= 1):
            raise InputError(f"{where} must be a C×H×W array in [0, 1]")
        if image.name in images:
            raise InputError(f"{where} is the name of two images")
        if (values := values + pixels.size) > limits.MAX_TASK_VALUES:
            raise InputError(
                f"{dataset.name} is over the limit of {limits.MAX_TASK_VALUES:,} values: "
                "set crop or limit"
            )
        images[image.name] = Image(image.name, pixels)
    if not images:
        raise InputError(f"the dataset {dataset.name} holds no images")
    return list(images.values())


def _weights_hash(files: list[Path | Asset]) -> str | None:
    hashes = [f.sha256[:DIGITS] if isinstance(f, Asset) else file_digest(f) for f in files]
    return "+".join(hashes) or None


class _Planner:
    def __init__(self, task: Task) -> None:
        self.task = task
        self.tuned = TunedSettings(task.path)
        self.metrics = tuple(metric for metric in task.metrics if not metric.unavailable())
        for metric in self.metrics:
            if metric.name in RESULTS.names and metric.name not in ("psnr", "ssim", "lpips"):
                raise InputError(f"the metric {metric.name} has the name of a column: rename it")
        self.metric_hashes = json.dumps({m.name: self._code(m) for m in self.metrics})
        self._files: dict[tuple[str, int], list[Path | Asset]] = {}

    def cells(self, only: Selection) -> Iterator[Cell]:
        task, count = self.task, 0
        datasets = [d for d in task.datasets if only.allows({"dataset": d.name})] or task.datasets
        operators = [o for o in task.operators if only.allows(self._names(o.component))]
        for dataset in datasets:
            images = load_images(dataset)
            hashes = [array_digest(image.pixels) for image in images]
            for choice, alpha in product(operators or task.operators, task.header.alpha):
                place = {
                    "dataset": dataset.name,
                    **self._names(choice.component),
                    "alpha": float(alpha),
                }
                if choice.when.allows(place):
                    methods = [method for method in task.methods if method.when.allows(place)]
                    count += len(methods) * len(images) * len(task.header.seed)
                    check_cells(count, task.path)
                    pairs = list(zip(images, hashes, strict=True))
                    yield from self._board(dataset, pairs, choice, methods, place)

    @staticmethod
    def _names(operator: Operator) -> Row:
        return {"operator": operator.name, "kernel": kernel_label(operator)}

    def _board(
        self,
        dataset: Dataset,
        images: list[tuple[Image, str]],
        choice: Choice[Operator],
        methods: list[Choice[Method]],
        place: Row,
    ) -> Iterator[Cell]:
        """The cells that are ranked together: one dataset, operator and α."""
        header, operator = self.task.header, choice.component
        if reason := operator.unavailable():
            raise Unavailable(f"the operator {operator.name} is unavailable: {reason}")
        images = [pair for pair in images if choice.when.allows({"image": pair[0].name})]
        operator_id = operator_hash(operator)
        for image in {image.pixels.shape: image for image, _ in images}.values():
            try:
                operator.check_shape(image.pixels.shape)
            except InputError as error:
                raise InputError(f"{dataset.name}: {image.name}: {error}") from None
        hashes, seeds = sorted(hashed for _, hashed in images), sorted(set(header.seed))
        given = shown_parameters(operator, only_given=True)
        board = {
            "task": header.name,
            **place,
            "operator_variant": variant_label({k: v for k, v in given.items() if k != "kernel"}),
            "operator_hash": operator_id,
            "collection": digest([hashes, seeds, header.separate and header.name]),
            "shareable": dataset.shareable,
            "metrics": self.metric_hashes,
        }
        code = [self._code(operator)]
        if type(dataset).reference is not Dataset.reference:
            code.append(self._code(dataset))
        channels = sorted({len(image.pixels) for image, _ in images})
        for method in methods:
            contender = self._contender(method, dataset, operator, place, channels, code)
            for (image, image_hash), seed in product(images, seeds):
                if method.when.allows({"image": image.name}):
                    files = contender.weights[len(image.pixels)]
                    labels = (
                        board
                        | contender.labels
                        | {
                            "image": image.name,
                            "seed": seed,
                            "image_hash": image_hash,
                            "problem": digest([seed, image_hash, operator_id, place["alpha"]]),
                            "weights_hash": _weights_hash(files),
                        }
                    )
                    labels["cell"] = digest([labels[key] for key in (*SLOT, *FINGERPRINT)])
                    yield Cell(
                        labels,
                        dataset,
                        image,
                        operator,
                        contender.method,
                        contender.denoiser,
                        self.metrics,
                        tuple(file for file in files if isinstance(file, Asset)),
                        contender.skips.get(len(image.pixels)),
                    )

    def _contender(
        self,
        choice: Choice[Method],
        dataset: Dataset,
        operator: Operator,
        place: Row,
        channels: list[int],
        code: list[str],
    ) -> _Contender:
        method, denoiser = settle(
            choice, dataset, operator, place["alpha"], channels, self.task.reader, self.tuned
        )
        parts: list[Any] = [method, denoiser] if denoiser else [method]
        weights: dict[int, list[Path | Asset]] = {}
        skips = {}
        for count in channels:
            try:
                if reason := why_not(method, denoiser, operator, count):
                    raise Unavailable(reason)
                weights[count] = [file for part in parts for file in self._weights(part, count)]
            except Unavailable as error:
                weights[count], skips[count] = [], str(error)
        given = shown_parameters(choice.component, only_given=True)
        entries = [self.task.registry.entry(type(part)) for part in (operator, *parts)]
        labels = {
            "method": method.name,
            "kind": method.kind,
            "denoiser": denoiser.name if denoiser else None,
            "variant": variant_label(
                given | (shown_parameters(denoiser, True) if denoiser else {})
            ),
            "params": parameters_json(method, denoiser),
            "versions": json.dumps({entry.plugin: entry.version for entry in entries}),
            "params_hash": digest([[part.name, part.identity()] for part in parts]),
            "code_hash": digest([framework_hash(method.kind), *code, *map(self._code, parts)]),
        }
        every_weight = [_weights_hash(files) for files in weights.values()]
        labels["entry"] = digest([labels["params_hash"], labels["code_hash"], every_weight])
        return _Contender(method, denoiser, labels, weights, skips)

    def _code(self, component: Component) -> str:
        return code_hash(type(component), self.task.registry.files)

    def _weights(self, part: Method | Denoiser, channels: int) -> list[Path | Asset]:
        key = (repr(part), channels)
        if key not in self._files:
            self._files[key] = list(part.files(channels))
        return self._files[key]


def parameters_json(method: Method, denoiser: Denoiser | None) -> str:
    nested = {"denoiser": {"name": denoiser.name, **shown_parameters(denoiser)}} if denoiser else {}
    return json.dumps(shown_parameters(method) | nested)
