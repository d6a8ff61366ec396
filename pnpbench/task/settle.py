"""Filling in what a task leaves open about a method: its denoiser and its tuned settings."""

from collections.abc import Sequence
from typing import NamedTuple

from pnpbench.model.dataset import Dataset
from pnpbench.model.denoiser import Denoiser
from pnpbench.model.independent import IndependentSampler
from pnpbench.model.method import GENERAL_DENOISER, LARGE_DENOISER, Method
from pnpbench.model.operator import Operator
from pnpbench.task.instrument import Instrument
from pnpbench.task.keys import Goal, SearchKey
from pnpbench.task.loading import Choice, TableReader
from pnpbench.task.tuned import Found, Tuned, TunedSettings, denoiser_choices, within


class Settled(NamedTuple):
    method: Method
    denoiser: Denoiser | None
    found: Found | None = None
    """The tuned entry that gave it a setting."""


def settle(
    choice: Choice[Method],
    dataset: Dataset | None,
    instrument: Instrument,
    alpha: float,
    channels: Sequence[int],
    reader: TableReader,
    tuned: TunedSettings,
    objective: Goal = "psnr",
) -> Settled:
    """A task that leaves the denoiser open gets the one that the search chose, unless it fixes
    more than the search did: it then wrote its values for the usual denoiser."""
    method, usual = choice.component, usual_denoiser(choice, dataset, instrument.operator, reader)
    if choice.tuned_for:
        return _borrowed(method, usual, tuned.of_any_problem(method, usual, alpha, objective))
    place = SearchKey.of(method, usual, instrument, alpha).model_copy(
        update={"label": choice.label, "objective": objective}
    )
    is_open = bool(usual and not choice.denoiser)
    rivals = denoiser_choices(method, usual) if usual and is_open else ()

    def usable(name: str | None) -> Denoiser | None:
        rival = reader.denoiser({"name": name}, choice.denoiser_weights)
        return None if any(why_not(method, rival, instrument, n) for n in channels) else rival

    def fits(entry: Tuned) -> bool:
        if entry.label != choice.label and not within(choice.ranges, entry.chosen):
            return False
        if entry.denoiser == place.denoiser:
            return True
        alike = entry.denoiser_chosen and entry.fixed().keys() == place.fixed().keys()
        return bool(alike and entry.denoiser in rivals and usable(entry.denoiser))

    foreign = any(reader.registry.origin(type(part)).stands_in for part in (method, usual) if part)
    if not (found := tuned.nearest(method, place, fits, is_open, foreign)):
        return Settled(method, usual)
    denoiser = (usable(found.entry.denoiser) if is_open else None) or usual
    filled = found.applied_to(method)
    gave = filled.model_fields_set != method.model_fields_set or denoiser != usual
    return Settled(filled, denoiser, found if gave else None)


def _borrowed(method: Method, denoiser: Denoiser | None, found: Found | None) -> Settled:
    if not found:
        return Settled(method, denoiser)
    filled = found.applied_to(method)
    if isinstance(filled, IndependentSampler) and "samples" not in method.model_fields_set:
        # What was tuned is the length of a run, so a larger budget buys more runs.
        nfe = found.entry.given.get("nfe") or type(method).model_fields["nfe"].default
        calls = max(1, nfe // filled.samples)
        rounds = max(2, filled.nfe // (filled.chains * calls))
        filled = filled.model_copy(update={"samples": rounds * filled.chains})
    return Settled(filled, denoiser, found)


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
    method: Method, denoiser: Denoiser | None, instrument: Instrument | None, channels: int
) -> str | None:
    reason = method.unavailable()
    if instrument:
        pairing = method.cannot_read(instrument.detector)
        reason = pairing or method.unsuitable(instrument.operator, denoiser) or reason
    if reason or not denoiser:
        return reason
    return denoiser.unsuitable(channels) or denoiser.unavailable()
