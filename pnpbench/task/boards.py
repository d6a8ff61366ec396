"""Which problems a task poses, and which of them are ranked together."""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple, TypeVar

from pnpbench.errors import InputError, Unavailable
from pnpbench.io.hashing import digest
from pnpbench.model.dataset import Dataset, Image
from pnpbench.model.operator import Operator
from pnpbench.task import keys, labels
from pnpbench.task.images import image_hash, load_images
from pnpbench.task.labels import Row
from pnpbench.task.loading import Task
from pnpbench.task.selection import Selection

A = TypeVar("A")
B = TypeVar("B")


class Posed(NamedTuple):
    """An image under one operator, at one α."""

    image: Image
    image_hash: str
    operator: Operator
    operator_hash: str
    alpha: float

    @property
    def light(self) -> float:
        return self.image.measurement.alpha if self.image.measurement else self.alpha

    def place(self) -> Row:
        return {"image": self.image.name, **operator_names(self.operator), "alpha": self.alpha}


class PlannedBoard(NamedTuple):
    dataset: Dataset
    problems: list[Posed]
    notes: Row
    """The columns that say which board a row is on."""


def operator_names(operator: Operator) -> Row:
    return {"operator": operator.name, "kernel": labels.kernel_label(operator)}


def boards(task: Task, only: Selection) -> Iterator[PlannedBoard]:
    """Whole boards, of the datasets and operators that `only` allows."""
    header, seeds = task.header, sorted(set(task.header.seed))
    datasets = [d for d in task.datasets if only.allows({"dataset": d.name})] or task.datasets
    for dataset in datasets:
        for problems in _mixed(task, dataset) if header.mixed else _crossed(task, dataset, only):
            _check_operators(dataset, problems)
            members = sorted(
                digest([p.image_hash, p.operator_hash, p.alpha]) if header.mixed else p.image_hash
                for p in problems
            )
            notes = {
                "collection": digest([members, seeds, header.separate and header.name]),
                "board_size": len(set(members)) * len(seeds),
                "mixed_board": header.name if header.mixed else None,
            }
            yield PlannedBoard(dataset, problems, notes)


def dealt(turn: int, first: Sequence[A], second: Sequence[B]) -> tuple[A, B]:
    """A pair for each turn. However many turns there are, the counts of each list's members
    differ by at most 1, and so do those of the pairs."""
    shift = turn // math.lcm(len(first), len(second))
    return first[turn % len(first)], second[(turn + shift) % len(second)]


def _hashed(task: Task, dataset: Dataset) -> tuple[list[tuple[Image, str]], list[float]]:
    images = [(image, image_hash(image)) for image in load_images(dataset)]
    alphas = [keys.MEASURED] if images[0][0].measurement else task.header.alpha
    return images, list(map(float, alphas))


def _crossed(task: Task, dataset: Dataset, only: Selection) -> Iterator[list[Posed]]:
    images, alphas = _hashed(task, dataset)
    operators = [o for o in task.operators if only.allows(operator_names(o.component))]
    for choice, alpha in product(operators or task.operators, alphas):
        operator = choice.component
        if choice.when.allows(
            {"dataset": dataset.name, **operator_names(operator), "alpha": alpha}
        ):
            kept = [pair for pair in images if choice.when.allows({"image": pair[0].name})]
            hashed = keys.operator_hash(_available(operator))
            yield [Posed(*pair, operator, hashed, alpha) for pair in kept]


def _mixed(task: Task, dataset: Dataset) -> Iterator[list[Posed]]:
    images, alphas = _hashed(task, dataset)
    if any(choice.when.wanted.keys() - {"dataset"} for choice in task.operators):
        raise InputError(f"{task.path}: in a mixed task, an operator's `when` takes only a dataset")
    operators = [
        (choice.component, keys.operator_hash(_available(choice.component)))
        for choice in task.operators
        if choice.when.allows({"dataset": dataset.name})
    ]
    if operators:
        deals = (dealt(turn, operators, alphas) for turn in range(len(images)))
        yield [
            Posed(*image, *operator, alpha)
            for image, (operator, alpha) in zip(images, deals, strict=True)
        ]


def _available(operator: Operator) -> Operator:
    if reason := operator.unavailable():
        raise Unavailable(f"the operator {operator.name} is unavailable: {reason}")
    return operator


def _check_operators(dataset: Dataset, problems: list[Posed]) -> None:
    for posed in {(p.operator_hash, p.image.pixels.shape): p for p in problems}.values():
        try:
            posed.operator.check_shape(posed.image.pixels.shape)
        except InputError as error:
            raise InputError(f"{dataset.name}: {posed.image.name}: {error}") from None
