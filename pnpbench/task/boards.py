"""Which problems a task poses, and which of them are ranked together."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import product
from typing import NamedTuple, TypeVar

import torch

from pnpbench.errors import InputError, Unavailable
from pnpbench.io.hashing import digest
from pnpbench.model.dataset import Dataset, Image
from pnpbench.model.operator import Shape
from pnpbench.model.problem import Problem, seen_by
from pnpbench.task import keys
from pnpbench.task.images import image_hash
from pnpbench.task.instrument import Instrument
from pnpbench.task.labels import Row
from pnpbench.task.loading import Task
from pnpbench.task.selection import Selection

A = TypeVar("A")
B = TypeVar("B")
Hashed = list[tuple[Image, str]]


class Posed(NamedTuple):
    """An image under one operator, at one α."""

    image: Image
    image_hash: str
    instrument: Instrument
    operator_hash: str
    alpha: float

    @property
    def light(self) -> float:
        return self.image.measurement.alpha if self.image.measurement else self.alpha

    @property
    def shape(self) -> Shape:
        return self.instrument.scene_shape(self.image)

    def place(self) -> Row:
        return {"image": self.image.name, **self.instrument.names(), "alpha": self.alpha}


class PlannedBoard(NamedTuple):
    dataset: Dataset
    problems: list[Posed]
    notes: Row
    """The columns that say which board a row is on."""


def boards(task: Task, only: Selection) -> Iterator[PlannedBoard]:
    """Whole boards, of the datasets and operators that `only` allows."""
    header, seeds = task.header, sorted(set(task.header.seed))
    datasets = [d for d in task.datasets if only.allows({"dataset": d.name})] or task.datasets
    for dataset in datasets:
        images, alphas = _hashed(task, dataset)
        # Frames that each bring a kernel can be ranked together only as a mixed board is.
        mixed = header.mixed or any(
            i.measurement and i.measurement.kernel is not None for i, _ in images
        )
        posing = (task, dataset, images, alphas)
        for problems in _mixed(*posing) if mixed else _crossed(*posing, only):
            _check_operators(dataset, problems)
            members = sorted(
                digest([p.image_hash, p.operator_hash, p.alpha]) if mixed else p.image_hash
                for p in problems
            )
            notes = {
                "collection": digest([members, seeds, header.separate and header.name]),
                "board_size": len(set(members)) * len(seeds),
                "mixed_board": header.name if mixed else None,
            }
            yield PlannedBoard(dataset, problems, notes)


def dealt(turn: int, first: Sequence[A], second: Sequence[B]) -> tuple[A, B]:
    """A pair for each turn. However many turns there are, the counts of each list's members
    differ by at most 1, and so do those of the pairs."""
    shift = turn // math.lcm(len(first), len(second))
    return first[turn % len(first)], second[(turn + shift) % len(second)]


def _hashed(task: Task, dataset: Dataset) -> tuple[Hashed, list[float]]:
    images = [(image, image_hash(image)) for image in task.images_of(dataset)]
    alphas = [keys.MEASURED] if images[0][0].measurement else task.header.alpha
    return images, list(map(float, alphas))


def _crossed(
    task: Task, dataset: Dataset, images: Hashed, alphas: list[float], only: Selection
) -> Iterator[list[Posed]]:
    operators = [o for o in task.operators if only.allows(o.instrument.names())]
    for choice, alpha in product(operators or task.operators, alphas):
        instrument = choice.instrument
        if choice.when.allows({"dataset": dataset.name, **instrument.names(), "alpha": alpha}):
            kept = [pair for pair in images if choice.when.allows({"image": pair[0].name})]
            hashed = _available(instrument).hash
            yield [Posed(*pair, instrument, hashed, alpha) for pair in kept]


def _mixed(
    task: Task, dataset: Dataset, images: Hashed, alphas: list[float]
) -> Iterator[list[Posed]]:
    if any(choice.when.wanted.keys() - {"dataset"} for choice in task.operators):
        raise InputError(f"{task.path}: in a mixed task, an operator's `when` takes only a dataset")
    instruments = [
        _available(choice.instrument)
        for choice in task.operators
        if choice.when.allows({"dataset": dataset.name})
    ]
    if instruments:
        problems = []
        for turn, (image, hashed) in enumerate(images):
            instrument, alpha = dealt(turn, instruments, alphas)
            with _naming(dataset, image):
                own = instrument.for_image(image)
            problems.append(Posed(image, hashed, own, own.hash, alpha))
        yield problems


@contextmanager
def _naming(dataset: Dataset, image: Image) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{dataset.name}: {image.name}: {error}") from None


def _available(instrument: Instrument) -> Instrument:
    for part in instrument.parts:
        if reason := part.unavailable():
            raise Unavailable(f"the {part.kind} {part.name} is unavailable: {reason}")
    return instrument


def _check_operators(dataset: Dataset, problems: list[Posed]) -> None:
    for posed in {(p.operator_hash, p.shape): p for p in problems}.values():
        operator, detector = posed.instrument
        with _naming(dataset, posed.image):
            operator.check_shape(posed.shape)
            if detector:  # its maps must have the counts' shape
                linear = operator.build(posed.shape, torch.device("cpu"))
                seen_by(Problem(linear.forward(linear.ones()), linear, posed.light), detector)
