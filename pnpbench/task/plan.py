"""From a task to its cells. All input is read and checked here, before any compute."""

import json
import logging
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import NamedTuple

from pnpbench.errors import InputError, Unavailable
from pnpbench.io.assets import Asset
from pnpbench.io.hashing import digest
from pnpbench.model.component import Component
from pnpbench.model.dataset import Dataset, Image
from pnpbench.model.denoiser import Denoiser
from pnpbench.model.method import Method
from pnpbench.model.operator import Operator
from pnpbench.task import keys, labels
from pnpbench.task.cell import Cell
from pnpbench.task.code_hash import code_hash, deciding, framework_hash
from pnpbench.task.images import image_hash, load_images
from pnpbench.task.keys import BoardKey, CellKey, MethodKey, ProblemKey, Slot
from pnpbench.task.labels import Row
from pnpbench.task.loading import Choice, Task, check_cells
from pnpbench.task.selection import Selection
from pnpbench.task.settle import settle, why_not
from pnpbench.task.tuned import TunedSettings

Hashed = list[tuple[Image, str]]
Files = list[Path | Asset]
log = logging.getLogger("pnpbench")


class _Variant(NamedTuple):
    """A settled method, for images of one number of channels."""

    key: MethodKey
    notes: Row
    assets: tuple[Asset, ...]
    skip: str | None


def plan(task: Task, only: Selection, advise: bool = False) -> list[Cell]:
    """Every cell of the datasets and operators that `only` allows."""
    planner = _Planner(task, only)
    cells = list({cell.key: cell for cell in planner.cells()}.values())
    for method, warning in planner.warnings.items() if advise else ():
        if only.allows({"method": method}):
            log.warning("%s", warning)
    return cells


def select(cells: list[Cell], only: Selection) -> list[Cell]:
    chosen = [cell for cell in cells if only.allows(cell.labels)]
    only.check_known([cell.labels for cell in cells], "--only")
    if not chosen:
        raise InputError("no cell is left: check --only, and each `when` in the task")
    return chosen


def _names(operator: Operator) -> Row:
    return {"operator": operator.name, "kernel": labels.kernel_label(operator)}


def _check_operator(operator: Operator, dataset: Dataset, images: Hashed) -> None:
    if reason := operator.unavailable():
        raise Unavailable(f"the operator {operator.name} is unavailable: {reason}")
    for image in {image.pixels.shape: image for image, _ in images}.values():
        try:
            operator.check_shape(image.pixels.shape)
        except InputError as error:
            raise InputError(f"{dataset.name}: {image.name}: {error}") from None


class _Planner:
    def __init__(self, task: Task, only: Selection) -> None:
        self.task, self.only = task, only
        self.tuned = TunedSettings(task.path)
        self.seeds = sorted(set(task.header.seed))
        self.metrics = tuple(metric for metric in task.metrics if not metric.unavailable())
        self.metric_hashes = json.dumps({m.name: self._code(m) for m in self.metrics})
        self.warnings: dict[str, str] = {}
        self._files: dict[tuple[str, int], Files] = {}

    def cells(self) -> Iterator[Cell]:
        task, only, count = self.task, self.only, 0
        datasets = [d for d in task.datasets if only.allows({"dataset": d.name})] or task.datasets
        operators = [o for o in task.operators if only.allows(_names(o.component))]
        for dataset in datasets:
            every_image = [(image, image_hash(image)) for image in load_images(dataset)]
            alphas = [keys.MEASURED] if every_image[0][0].measurement else task.header.alpha
            for choice, alpha in product(operators or task.operators, map(float, alphas)):
                operator = choice.component
                place = {"dataset": dataset.name, **_names(operator), "alpha": alpha}
                if not choice.when.allows(place):
                    continue
                images = [
                    pair for pair in every_image if choice.when.allows({"image": pair[0].name})
                ]
                methods = [method for method in task.methods if method.when.allows(place)]
                count += len(methods) * len(images) * len(self.seeds)
                check_cells(count, task.path)
                _check_operator(operator, dataset, images)
                hashes = sorted(hashed for _, hashed in images)
                collection = digest([hashes, self.seeds, task.header.separate and task.header.name])
                board = BoardKey(dataset.name, keys.operator_hash(operator), alpha, collection)
                for method in methods if images else ():
                    yield from self._entry(method, board, dataset, operator, images)

    def _entry(
        self,
        choice: Choice[Method],
        board: BoardKey,
        dataset: Dataset,
        operator: Operator,
        images: Hashed,
    ) -> Iterator[Cell]:
        """One method's cells on one board."""
        task, channels = self.task, sorted({len(image.pixels) for image, _ in images})

        def light(image: Image) -> float:
            return image.measurement.alpha if image.measurement else board.alpha

        settled = {
            alpha: settle(choice, dataset, operator, alpha, channels, task.reader, self.tuned)
            for alpha in sorted({light(image) for image, _ in images})
        }
        variants = {
            (alpha, count): self._variant(choice, dataset, operator, *pair, count)
            for alpha, pair in settled.items()
            for count in channels
        }
        for alpha in settled:
            if warning := self.tuned.far_from(choice.component, alpha):
                self.warnings[choice.component.name] = warning
        of_entry = {
            "collection": board.collection,
            "board_size": len({hashed for _, hashed in images}) * len(self.seeds),
            "entry": keys.entry_id([variant.key for variant in variants.values()]),
            "operator_variant": labels.operator_variant(operator),
            "dataset_variant": labels.dataset_variant(dataset),
            "shareable": dataset.shareable,
            "metrics": self.metric_hashes,
        }
        notes = {place: of_entry | variant.notes for place, variant in variants.items()}
        names = {"task": task.header.name, "dataset": dataset.name, **_names(operator)}
        for (image, hashed), seed in product(images, self.seeds):
            if choice.when.allows({"image": image.name}):
                place = (light(image), len(image.pixels))
                method, denoiser = settled[light(image)]
                named: Row = names | {"method": method.name, "denoiser": denoiser and denoiser.name}
                key = CellKey(
                    Slot(**named, image=image.name, alpha=board.alpha, seed=seed),
                    ProblemKey(seed, hashed, board.operator_hash, board.alpha),
                    variants[place].key,
                )
                parts = (dataset, image, operator, method, denoiser, self.metrics)
                yield Cell(key, notes[place], *parts, variants[place].assets, variants[place].skip)

    def _variant(
        self,
        choice: Choice[Method],
        dataset: Dataset,
        operator: Operator,
        method: Method,
        denoiser: Denoiser | None,
        channels: int,
    ) -> _Variant:
        parts: list[Component] = [method, denoiser] if denoiser else [method]
        params = digest([[part.name, part.identity()] for part in parts])
        involved = deciding(dataset, operator, method, denoiser)
        code = digest([framework_hash(method.kind), *map(self._code, involved)])
        files, skip = self._needs(method, denoiser, operator, channels)
        given = [labels.shown_parameters(part, True) for part in (choice.component, *parts[1:])]
        origins = [self.task.registry.origin(type(part)) for part in (operator, *parts)]
        notes = {
            "kind": method.kind,
            "variant": labels.variant_label(given[0] | given[-1]),
            "params": labels.parameters_json(method, denoiser),
            "versions": json.dumps({origin.plugin: origin.version for origin in origins}),
        }
        assets = tuple(file for file in files if isinstance(file, Asset))
        return _Variant(MethodKey(keys.weights_hash(files), params, code), notes, assets, skip)

    def _needs(
        self, method: Method, denoiser: Denoiser | None, operator: Operator, channels: int
    ) -> tuple[Files, str | None]:
        """The weights that it will read, or why it cannot run."""
        try:
            if reason := why_not(method, denoiser, operator, channels):
                return [], reason
            theirs = self._weights(denoiser, channels) if denoiser else []
            return self._weights(method, channels) + theirs, None
        except Unavailable as error:
            return [], str(error)
        except InputError as error:
            # `--set weights` reaches every backbone, and `--only` then picks the one that it fits.
            if self.only.allows({"method": method.name, "denoiser": denoiser and denoiser.name}):
                raise
            return [], str(error)

    def _code(self, component: Component) -> str:
        return code_hash(type(component), self.task.registry.files)

    def _weights(self, part: Method | Denoiser, channels: int) -> Files:
        key = (repr(part), channels)
        if key not in self._files:
            self._files[key] = list(part.files(channels))
        return self._files[key]
