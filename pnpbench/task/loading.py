"""A task: its document checked, its lists crossed, and its names looked up."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Generic, TypeVar

from pydantic import BeforeValidator, Field, NonNegativeInt, PositiveInt

from pnpbench.errors import InputError, MissingFile, unknown
from pnpbench.io import limits
from pnpbench.model.annotations import admits_sequence
from pnpbench.model.component import Component, Settings
from pnpbench.model.dataset import Dataset, Image
from pnpbench.model.denoiser import Denoiser
from pnpbench.model.detector import Detector
from pnpbench.model.emission import Emission
from pnpbench.model.method import GENERAL_DENOISER, LARGE_DENOISER, Method, Range
from pnpbench.model.metric import Metric
from pnpbench.model.operator import Operator
from pnpbench.model.sampler import Sampler
from pnpbench.registry import Registry
from pnpbench.task.file import as_list, as_tables, find_task, read_toml, tuned_files
from pnpbench.task.images import load_images
from pnpbench.task.instrument import Instrument
from pnpbench.task.keys import Goal
from pnpbench.task.overrides import SECTIONS, apply_overrides
from pnpbench.task.ranges import parse_ranges
from pnpbench.task.selection import Selection

C = TypeVar("C", bound=Component)
EVERY_SAMPLER = "all-samplers"
MAX_ALPHA = 1e6  # counts are held as float32
_WHEN_KEYS = ("dataset", "image", "operator", "kernel", "alpha")
_Listed = BeforeValidator(as_list)


class Header(Settings):
    name: str = Field(pattern=r"^[^/\\]*[^/\\.][^/\\]*$")
    description: str = ""
    version: PositiveInt | None = None
    """For papers to cite. Raise it when the task's problems or scores change, and only then."""
    seed: Annotated[list[NonNegativeInt], _Listed, Field(min_length=1)] = [0]
    alpha: Annotated[
        list[Annotated[float, Field(gt=0, le=MAX_ALPHA)]], _Listed, Field(min_length=1)
    ] = [5, 10, 20]
    metrics: Annotated[list[str] | None, _Listed] = None
    separate: bool = False
    """Rank this task's rows only among themselves, as suits a sweep."""
    backbone: str | None = None
    """The denoiser of each method that names none and takes a plain one, added methods too."""
    mixed: bool = False
    """Deal each image one operator and one α, and rank all of a dataset as one board."""
    heldout: bool = False
    """Score simulated problems on a second draw of their counts too."""
    trials: PositiveInt | None = None
    """The settings that `pnpbench tune` tries for each method, in place of ten a parameter."""
    objective: Annotated[list[Goal], _Listed, Field(min_length=1)] = ["psnr"]
    """What `pnpbench tune` chooses by. A baseline has only the first."""
    datasets: list[dict[str, Any]] = Field(min_length=1)
    operators: list[dict[str, Any]] = Field([{"name": "blur"}], min_length=1)
    detector: list[dict[str, Any]] = []
    """Of each operator that names none. A list is crossed."""
    methods: list[dict[str, Any]] = Field(min_length=1)
    validation: list[dict[str, Any]] = []


@dataclass(frozen=True)
class Choice(Generic[C]):
    """One combination of a table's lists."""

    component: C
    when: Selection
    denoiser: Denoiser | None = None
    denoiser_weights: Any = None
    """A `weights` key for a denoiser that is left to its default."""
    ranges: Mapping[str, Range] = field(default_factory=dict)
    """For tuning, in place of those that the method declares."""
    label: str | None = None
    """Names its entry, and gives it a search of its own."""
    tuned_for: str | None = None
    """Another task, whose tuned settings it takes whatever the operator and denoiser."""
    detector: Detector | None = None
    """An operator's, unless it is the default one at its defaults."""

    @property
    def instrument(self) -> Instrument:
        assert isinstance(self.component, Operator)
        return Instrument(self.component, self.detector)


@dataclass(frozen=True)
class Task:
    path: Path
    header: Header
    registry: Registry
    datasets: list[Dataset]
    operators: list[Choice[Operator]]
    methods: list[Choice[Method]]
    metrics: list[Metric]
    tuned_files: tuple[Path, ...] = ()
    """Its own, by precedence. `pnpbench tune` writes to the first."""
    _images: dict[str, list[Image]] = field(default_factory=dict, compare=False, repr=False)

    def images_of(self, dataset: Dataset) -> list[Image]:
        """Read once for this task and its copies, since a search plans anew for every trial."""
        if (name := repr(dataset)) not in self._images:
            self._images[name] = load_images(dataset)
        return self._images[name]

    @property
    def reader(self) -> "TableReader":
        return TableReader(self.path, self.registry)


def load_task(
    task: str | Path,
    registry: Registry,
    overrides: Mapping[str, Any] | None = None,
    added_methods: Iterable[str] = (),
    only: Selection | None = None,
    tuned: Path | None = None,
) -> Task:
    """A method that `only` leaves out may name a file that is not here, and is then dropped."""
    path = find_task(task)
    document = {"name": path.stem, **read_toml(path)}
    if "detector" in document or any(key.startswith("detector.") for key in overrides or ()):
        document["detector"] = detector_tables(document.get("detector", {}), f"{path}: detector")
    for section in SECTIONS.keys() & document.keys():
        document[section] = as_tables(document[section], f"{path}: {section}")
    if "methods" in document or added_methods:
        document["methods"] = _methods(document.get("methods", []), added_methods, registry, path)
    apply_overrides(document, overrides or {}, registry)
    header = Header.parse(document, str(path))
    reader = TableReader(path, registry)
    reader.check_size(header)
    methods = [_on_backbone(table, header.backbone, reader) for table in header.methods]
    names = registry.of(Metric) if header.metrics is None else ["psnr", *header.metrics]
    metrics = dict.fromkeys(registry.get(Metric, name, f"{path}: metrics") for name in names)
    return Task(
        path,
        header,
        registry,
        reader.datasets(header.datasets),
        [choice for table in header.operators for choice in reader.operators(table, header)],
        [choice for table in methods for choice in reader.methods(table, only)],
        [metric.parse({}, f"metric {metric.name}") for metric in metrics],
        (*([tuned] if tuned else []), *tuned_files(task)),
    )


def detector_tables(value: Any, where: str) -> list[dict[str, Any]]:
    """A table with no name is the default detector's."""
    named = [{"name": Emission.name, **v} if isinstance(v, dict) else v for v in as_list(value)]
    return as_tables(named, where)


def _methods(
    tables: list[dict[str, Any]], added: Iterable[str], registry: Registry, path: Path
) -> list[dict[str, Any]]:
    """Spell out `all-samplers`, and give an added sampler the budget of the task's first."""
    samplers = registry.of(Sampler)
    tables = [one for table in tables for one in _spelled_out(table, registry, path)]
    first = next((table for table in tables if table["name"] in samplers), {})
    budget: dict[str, Any] = {key: first[key] for key in ("nfe", "chains") if key in first}
    for name in (registry.get(Method, name, "--method").name for name in added):
        if all(table["name"] != name for table in tables):
            tables.append({"name": name, **(budget if name in samplers else {})})
    return tables


def _spelled_out(table: dict[str, Any], registry: Registry, path: Path) -> Iterator[dict[str, Any]]:
    """Of `all-samplers`, a setting that only some samplers have goes to those."""
    if str(table["name"]).lower() != EVERY_SAMPLER:
        yield {**table, "name": registry.get(Method, table["name"], f"{path}: methods").name}
        return
    classes = [registry.get(Method, name, f"{path}: methods") for name in registry.of(Sampler)]
    known = {key for cls in classes for key in cls.model_fields} - {"denoiser", "weights"}
    for cls in classes:
        own = {k: v for k, v in table.items() if k in cls.model_fields or k not in known}
        yield own | {"name": cls.name}


def _on_backbone(table: dict[str, Any], name: str | None, reader: "TableReader") -> dict[str, Any]:
    usual = reader.registry.get(Method, table["name"], str(reader.path)).default_denoiser
    plain = usual in (GENERAL_DENOISER, LARGE_DENOISER)
    return {"denoiser": name, **table} if name and plain else table


@dataclass(frozen=True)
class TableReader:
    path: Path
    registry: Registry

    def check_size(self, header: Header) -> None:
        """Refuse a huge grid before making it."""
        sizes = [
            sum(math.prod(map(len, self._axes(base, table).values())) for table in tables)
            for section, base in SECTIONS.items()
            if (tables := getattr(header, section)) and section != "validation"
        ]
        check_cells(math.prod(sizes) * len(header.alpha) * len(header.seed), self.path)

    def datasets(self, tables: list[dict[str, Any]]) -> list[Dataset]:
        return [choice.component for table in tables for choice in self.choices(Dataset, table)]

    def operators(self, table: dict[str, Any], header: Header) -> list[Choice[Operator]]:
        """A plugin's own parameter `detector` stays its own."""
        table, tables = dict(table), header.detector
        own = self.registry.get(Operator, table["name"], str(self.path)).model_fields
        if "detector" in table and "detector" not in own:
            given = table.pop("detector")
            if isinstance(given, int):
                raise InputError(f"{self.path}: {unknown('parameter', 'detector', own)}")
            tables = detector_tables(given, f"{self.path}: detector")
        detectors = [c.component for one in tables for c in self.choices(Detector, one)]
        return [
            replace(choice, detector=None if detector == Emission() else detector)
            for choice in self.choices(Operator, table)
            for detector in detectors or [None]
        ]

    def methods(self, table: dict[str, Any], only: Selection | None) -> list[Choice[Method]]:
        try:
            return list(self.choices(Method, table))
        except MissingFile:
            if only is None or only.allows({"method": table["name"]}):
                raise
            return []

    def denoiser(self, table: dict[str, Any], weights: Any = None) -> Denoiser:
        values = {**({"weights": weights} if weights else {}), **table}
        cls = self.registry.get(Denoiser, values.pop("name"), str(self.path))
        denoiser: Denoiser = cls.parse(values, f"{self.path}: {cls.name}", self.path.parent)
        return denoiser

    def choices(self, base: Any, table: dict[str, Any]) -> Iterator[Choice[Any]]:
        cls = self.registry.get(base, table["name"], str(self.path))
        where = f"{self.path}: {cls.name}"
        axes = self._axes(base, table)
        for combination in product(*axes.values()):
            values = dict(zip(axes, combination, strict=True))
            when = values.pop("when", {}) if base in (Operator, Method) else {}
            ranges = parse_ranges(cls, values.pop("search", {}), where) if base is Method else {}
            extras = {key: values.pop(key) for key in _extra_keys(cls) & values.keys()}
            if not all(isinstance(value, str) for value in extras.values()):
                raise InputError(f"{where}: {' and '.join(sorted(extras))} must be text")
            denoiser = weights = None
            if base is Method and cls.default_denoiser:
                weights = None if "weights" in cls.model_fields else values.pop("weights", None)
                denoiser = values.pop("denoiser", None)
            if len(given := set(values) & set(getattr(cls, "alternatives", ()))) > 1:
                raise InputError(f"{where}: give only one of {' and '.join(sorted(given))}")
            yield Choice(
                cls.parse(values, where, self.path.parent),
                Selection.parse(when, f"{where}: when", _WHEN_KEYS),
                denoiser and self.denoiser(denoiser, weights),
                weights,
                ranges,
                **extras,
            )

    def _axes(self, base: Any, table: dict[str, Any]) -> dict[str, list[Any]]:
        """Each key's values to cross. A parameter that is itself a list needs a list of lists."""
        cls = self.registry.get(base, table["name"], str(self.path))
        axes = {key: as_list(value) for key, value in table.items() if key != "name"}
        for key, values in axes.items():
            if not values:
                raise InputError(f"{self.path}: {cls.name}: {key} is an empty list")
            declared = cls.model_fields.get(key)
            is_sequence = declared is not None and admits_sequence(declared.annotation)
            if is_sequence and not isinstance(values[0], list):
                axes[key] = [values]
            elif key == "denoiser":
                axes[key] = [one for value in values for one in self._crossed_denoisers(value)]
        return axes

    def _crossed_denoisers(self, value: Any) -> Iterator[dict[str, Any]]:
        for table in as_tables(value, f"{self.path}: denoiser"):
            axes = self._axes(Denoiser, table)
            check_cells(math.prod(map(len, axes.values())), self.path)
            for combination in product(*axes.values()):
                yield {"name": table["name"], **dict(zip(axes, combination, strict=True))}


def _extra_keys(cls: Any) -> set[str]:
    """A plugin's own parameter of such a name stays its own."""
    return {"label", "tuned_for"} - cls.model_fields.keys() if issubclass(cls, Method) else set()


def check_cells(count: int, source: object) -> None:
    if count > limits.MAX_CELLS:
        raise InputError(
            f"{source}: at least {count:,} cells is over the limit of {limits.MAX_CELLS:,}; "
            "split the task"
        )
