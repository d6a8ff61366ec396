"""From a task to its cells. All input is read and checked here, before any compute."""

import json
from collections.abc import Iterator
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import NamedTuple

from pnpbench.errors import InputError, Unavailable
from pnpbench.io.assets import Asset
from pnpbench.io.hashing import digest
from pnpbench.model.component import Component
from pnpbench.model.dataset import Dataset
from pnpbench.model.denoiser import Denoiser
from pnpbench.model.method import Method
from pnpbench.task import keys, labels, revisions
from pnpbench.task.advice import Advice
from pnpbench.task.boards import PlannedBoard, Posed, boards
from pnpbench.task.cell import Cell
from pnpbench.task.code_hash import deciding
from pnpbench.task.file import tuned_files
from pnpbench.task.instrument import Instrument
from pnpbench.task.keys import GOALS, CellKey, MethodKey, ProblemKey, Slot
from pnpbench.task.labels import Row
from pnpbench.task.loading import Choice, Task, check_cells
from pnpbench.task.selection import Selection
from pnpbench.task.settle import Settled, settle, why_not
from pnpbench.task.tuned import TunedSettings

Files = list[Path | Asset]
Settings = dict[tuple[str, float], Settled]
"""A method on one board, by the operator's hash and the light."""


class _Variant(NamedTuple):
    """A settled method, for images of one number of channels."""

    key: MethodKey
    notes: Row
    assets: tuple[Asset, ...]
    skip: str | None


def plan(
    task: Task, only: Selection, advise: bool = False, tuned: TunedSettings | None = None
) -> list[Cell]:
    """Every cell of the datasets and operators that `only` allows."""
    planner = _Planner(task, only, tuned or TunedSettings(task.tuned_files))
    cells = list({cell.key: cell for cell in planner.cells()}.values())
    if advise:
        planner.advice.say()
    return cells


def select(cells: list[Cell], only: Selection) -> list[Cell]:
    only = only.resolved([cell.labels for cell in cells], "--only")
    chosen = [cell for cell in cells if only.allows(cell.labels)]
    if not chosen:
        raise InputError("no cell is left: check --only, and each `when` in the task")
    return chosen


class _Planner:
    def __init__(self, task: Task, only: Selection, tuned: TunedSettings) -> None:
        self.task, self.only, self.advice = task, only, Advice(only)
        self.seeds = sorted(set(task.header.seed))
        self.metrics = tuple(metric for metric in task.metrics if not metric.unavailable())
        self._tuned: dict[str | None, TunedSettings] = {None: tuned}
        self._codes: dict[type, revisions.Code] = {}
        self._files: dict[tuple[str, int], Files] = {}

    @cached_property
    def _notes(self) -> Row:
        scored_by = {metric.name: self._code(metric).key for metric in self.metrics}
        return {"metrics": json.dumps(scored_by), "commit": revisions.commit()}

    def cells(self) -> Iterator[Cell]:
        count = 0
        for board in boards(self.task, self.only):
            places = [{"dataset": board.dataset.name, **p.place()} for p in board.problems]
            for choice in self.task.methods:
                own = [
                    posed
                    for posed, place in zip(board.problems, places, strict=True)
                    if choice.when.allows(place)
                ]
                check_cells(count := count + len(own) * len(self.seeds), self.task.path)
                for settings in self._settings(choice, board) if own else ():
                    yield from self._entry(choice, board, settings, own)

    def _settings(self, choice: Choice[Method], board: PlannedBoard) -> list[Settings]:
        """One for each objective that the method was tuned for, as far as they differ."""
        tuned, channels = self._tuned_for(choice), _channels(board)
        places = {(p.operator_hash, p.light): p.instrument for p in board.problems}
        distinct: dict[str, Settings] = {}
        blind = board.problems[0].image.pixels is None
        for goal in GOALS[-1:] if blind or self.task.header.heldout else GOALS[:-1]:
            settings = {
                (hashed, light): settle(
                    choice, board.dataset, own, light, channels, self.task.reader, tuned, goal
                )
                for (hashed, light), own in sorted(places.items(), key=lambda item: item[0])
            }
            distinct.setdefault(repr([settled[:2] for settled in settings.values()]), settings)
        for (_, light), own in places.items():
            far = tuned.far_from(choice.component, light, own.other_detector)
            self.advice.warn(choice.component.name, far)
        return [
            settings
            for settings in distinct.values()
            if not choice.tuned_for or any(settled.found for settled in settings.values())
        ]

    def _tuned_for(self, choice: Choice[Method]) -> TunedSettings:
        if (name := choice.tuned_for) and name not in self._tuned:
            beside = self.task.path.parent / name
            files = tuned_files(beside if beside.is_file() else name)
            self._tuned[name] = TunedSettings(files, defaults=False)
        return self._tuned[name]

    def _entry(
        self, choice: Choice[Method], board: PlannedBoard, settings: Settings, own: list[Posed]
    ) -> Iterator[Cell]:
        """One line of a board's ranking."""
        task, dataset = self.task, board.dataset
        blind = own[0].image.pixels is None
        held_out, metrics = blind or task.header.heldout, () if blind else self.metrics
        instruments = {posed.operator_hash: posed.instrument for posed in board.problems}
        for_crps = any(s.found and s.found.entry.objective == "crps" for s in settings.values())
        marks = {"label": choice.label, "tuned_for": choice.tuned_for}
        marks = {k: v for k, v in (marks | {"objective": "crps" * for_crps}).items() if v}
        variants = {
            (*place, count): self._variant(
                choice, dataset, instruments[place[0]], settled, marks, count, held_out
            )
            for place, settled in settings.items()
            for count in _channels(board)
        }
        of_entry = {
            "entry": keys.entry_id([variant.key for variant in variants.values()]),
            "dataset_variant": self._with_plugin(labels.dataset_variant(dataset), dataset),
            "shareable": dataset.shareable,
        } | ({"metrics": "{}"} if blind else {})
        notes = {at: self._notes | board.notes | of_entry | v.notes for at, v in variants.items()}
        for posed, seed in product(own, self.seeds):
            place = (posed.operator_hash, posed.light, posed.shape[0])
            method, denoiser, _ = settled = settings[place[:2]]
            self.advice.note(settled, posed.alpha)
            named: Row = {"task": task.header.name, "dataset": dataset.name, **posed.place()}
            named["denoiser"] = denoiser and denoiser.name
            key = CellKey(
                Slot(**named, method=method.name, seed=seed),
                ProblemKey(seed, posed.image_hash, posed.operator_hash, posed.alpha),
                variants[place].key,
            )
            parts = (dataset, posed.image, posed.instrument, method, denoiser, metrics)
            needs = (variants[place].assets, variants[place].skip)
            yield Cell(key, notes[place], *parts, *needs, not choice.denoiser, held_out)

    def _variant(
        self,
        choice: Choice[Method],
        dataset: Dataset,
        instrument: Instrument,
        settled: Settled,
        marks: Row,
        channels: int,
        held_out: bool,
    ) -> _Variant:
        """`marks` keep two entries apart where their settings agree at some α."""
        method, denoiser, found = settled
        parts: list[Component] = [method, denoiser] if denoiser else [method]
        params = digest([*([part.name, part.identity()] for part in parts), *marks.items()])
        involved = map(self._code, deciding(dataset, instrument, method, denoiser))
        scoring = [revisions.holding_out_code()] * held_out
        code = revisions.joined([revisions.framework_code(method.kind), *involved, *scoring])
        # A denoiser of the frame predicts the other photons by itself, whatever the blur.
        sharp = held_out and method.denoises_only()
        files, skip = self._needs(method, denoiser, None if sharp else instrument, channels)
        weights = keys.weights_hash(files)
        if not choice.tuned_for:
            self.advice.compare(settled, channels, weights, revisions.of_method(code.revisions))
        given = [labels.shown_parameters(part, True) for part in (choice.component, *parts[1:])]
        origins = [self.task.registry.origin(type(part)) for part in (*instrument.parts, *parts)]
        notes = {
            "kind": method.kind,
            "variant": self._with_plugin(
                labels.variant_label(given[0] | given[-1] | marks), *parts
            ),
            "operator_variant": self._with_plugin(instrument.variant(), *instrument.parts),
            "params": labels.parameters_json(method, denoiser),
            "remark": method.departs_from_paper(),
            "tuned": found and str(found),
            "revisions": json.dumps(code.revisions),
            "source_hash": code.source,
            "versions": json.dumps({origin.plugin: origin.version for origin in origins}),
        }
        assets = tuple(file for file in files if isinstance(file, Asset))
        return _Variant(MethodKey(weights, params, code.key), notes, assets, skip)

    def _with_plugin(self, variant: str, *parts: Component) -> str:
        """Names the plugin of a part that has taken a built-in's name."""
        origins = (self.task.registry.origin(type(part)) for part in parts)
        plugins = sorted({origin.source for origin in origins if origin.stands_in})
        return ", ".join(filter(None, [variant, *(f"plugin={name}" for name in plugins)]))

    def _needs(
        self,
        method: Method,
        denoiser: Denoiser | None,
        instrument: Instrument | None,
        channels: int,
    ) -> tuple[Files, str | None]:
        """The weights that it will read, or why it cannot run."""
        try:
            if reason := why_not(method, denoiser, instrument, channels):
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

    def _code(self, component: Component) -> revisions.Code:
        if type(component) not in self._codes:
            self._codes[type(component)] = revisions.component_code(component, self.task.registry)
        return self._codes[type(component)]

    def _weights(self, part: Method | Denoiser, channels: int) -> Files:
        key = (repr(part), channels)
        if key not in self._files:
            self._files[key] = list(part.files(channels))
        return self._files[key]


def _channels(board: PlannedBoard) -> list[int]:
    return sorted({posed.shape[0] for posed in board.problems})
