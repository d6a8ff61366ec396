"""Filling in what a task leaves open about a method: its denoiser and its tuned settings."""

from collections.abc import Sequence

from pnpbench.model.dataset import Dataset
from pnpbench.model.denoiser import Denoiser
from pnpbench.model.method import GENERAL_DENOISER, LARGE_DENOISER, Method
from pnpbench.model.operator import Operator
from pnpbench.task.loading import Choice, TableReader
from pnpbench.task.tuned import TunedSettings


def settle(
    choice: Choice[Method],
    dataset: Dataset | None,
    operator: Operator,
    alpha: float,
    channels: Sequence[int],
    reader: TableReader,
    tuned: TunedSettings,
) -> tuple[Method, Denoiser | None]:
    method, denoiser = choice.component, usual_denoiser(choice, dataset, operator, reader)
    if choice.denoiser or not denoiser:
        return tuned.apply(method, denoiser, operator, alpha), denoiser

    def usable(name: str) -> Denoiser | None:
        rival = reader.denoiser({"name": name}, choice.denoiser_weights)
        return None if any(why_not(method, rival, operator, n) for n in channels) else rival

    return tuned.choose(method, denoiser, operator, alpha, usable)


def usual_denoiser(
    choice: Choice[Method], dataset: Dataset | None, operator: Operator, reader: TableReader
) -> Denoiser | None:
    """The one that the task names, or the default for this dataset, operator and method."""
    if choice.denoiser:
        return choice.denoiser
    name = choice.component.default_denoiser
    if name == GENERAL_DENOISER:
        name = (dataset.denoiser if dataset else None) or operator.denoiser or name
    elif name == LARGE_DENOISER and dataset and type(dataset).reference is not Dataset.reference:
        name = dataset.denoiser or name  # a known posterior is that of the dataset's own prior
    return reader.denoiser({"name": name}, choice.denoiser_weights) if name else None


def why_not(
    method: Method, denoiser: Denoiser | None, operator: Operator, channels: int
) -> str | None:
    reason = method.unsuitable(operator, denoiser) or method.unavailable()
    if reason or not denoiser:
        return reason
    return denoiser.unsuitable(channels) or denoiser.unavailable()
