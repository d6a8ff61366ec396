"""Settings that `pnpbench tune` chose, and which of them apply to a cell."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w
from pydantic import field_validator

from pnpbench.errors import InputError
from pnpbench.io.atomic import write_text
from pnpbench.io.locking import locked
from pnpbench.model.denoiser import Denoiser
from pnpbench.model.method import Method, Range
from pnpbench.released import FORMER_SETTINGS
from pnpbench.task.file import TUNED_SUFFIX, read_toml, shipped_folder
from pnpbench.task.keys import BUDGET_KEYS, Goal, SearchKey, changed_parameters, parameters
from pnpbench.task.labels import shown_parameters

FORMAT_VERSION = 3
FARTHEST = math.log(4)  # how far α, or a budget, may be from that of a search and still be near


class Tuned(SearchKey):
    """The outcome of one search, for one objective."""

    chosen: dict[str, Any]
    implied: dict[str, Any] = {}
    """Settings that its method had no parameter for at the time, and which go with `chosen`."""
    denoiser_chosen: bool | None = None
    """True if the search picked `denoiser` from several."""
    psnr: float | None = None
    held_out_psnr: float | None = None
    crps: float | None = None
    held_out_crps: float | None = None
    heldout_gain: float | None = None
    trials: int | None = None
    on_edge: list[str] | None = None
    validation: str | None = None
    weights: dict[str, str] = {}
    """The hash of the weights that it was found with, by the images' number of channels."""
    revisions: dict[str, str] = {}
    """Of the `method` and the `denoiser` that it was found with."""

    @field_validator("method", "denoiser", "operator")
    @classmethod
    def _any_case(cls, name: str | None) -> str | None:
        return name and name.strip().lower()

    def key(self) -> tuple[Any, ...]:
        return (
            self.method,
            "" if self.denoiser_chosen else self.denoiser or "",
            sorted((key, str(value)) for key, value in self.fixed().items()),
            self.operator,
            self.kernel or "",
            self.alpha,
            self.denoiser_hash or "",
            self.operator_hash or "",
            [str(self.given.get(key)) for key in BUDGET_KEYS],
            self.label or "",
            self.objective,
        )

    def replaces(self, old: "Tuned") -> bool:
        if old.operator_hash is None:
            unhashed = {"denoiser_hash": None, "operator_hash": None}
            return self.model_copy(update=unhashed).key() == old.key()
        return self.key() == old.key()


def read_tuned(path: Path) -> list[Tuned]:
    if not path.exists():
        return []
    document = read_toml(path)
    if not str(version := document.get("format", 1)).isdecimal():
        raise InputError(f"{path}: format = {version!r} is not a whole number")
    if int(version) > FORMAT_VERSION:
        raise InputError(f"{path} was written by a newer pnpbench: upgrade to read it")
    entries = [Tuned.parse(table, str(path)) for table in document.get("tuned", [])]
    if int(version) < 3:
        return [
            e.model_copy(update={"implied": FORMER_SETTINGS.get(e.method, {})}) for e in entries
        ]
    return entries


def record_tuned(path: Path, new: Tuned) -> None:
    """Add one outcome, in place of an earlier one for the same place."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with locked(path.with_name(".tuned.lock")):
        entries = [*(old for old in read_tuned(path) if not new.replaces(old)), new]
        write_tuned(path, entries)


def write_tuned(path: Path, entries: Iterable[Tuned]) -> None:
    text = f"# Written by `pnpbench tune`.\nformat = {FORMAT_VERSION}\n"
    for entry in sorted(entries, key=Tuned.key):
        text += "\n[[tuned]]\n" + "".join(_lines(entry.model_dump(exclude_none=True)))
    write_text(path, text)


def _lines(values: dict[str, Any], prefix: str = "") -> Iterable[str]:
    for key, value in values.items():
        if isinstance(value, dict):
            yield from _lines(value, f"{prefix}{key}.")
        elif value is not None:
            yield prefix + tomli_w.dumps({key: value})


class Found(NamedTuple):
    entry: Tuned
    file: str
    """The name of the file that holds it."""

    def applied_to(self, method: Method) -> Method:
        known = {k: v for k, v in self.entry.implied.items() if k in type(method).model_fields}
        return with_defaults(method, known | self.entry.chosen)

    def __str__(self) -> str:
        entry = self.entry
        budget = f"{entry.given['nfe']} NFE" if "nfe" in entry.given else None
        parts = (entry.kernel or entry.operator, f"α={entry.alpha:g}", budget, entry.label)
        return f"{self.file}: {', '.join(filter(None, parts))}, for {entry.objective.upper()}"


class TunedSettings:
    """A task's own tuned files, then the shipped defaults."""

    def __init__(self, files: Sequence[Path] = (), defaults: bool = True) -> None:
        shipped = sorted(shipped_folder().glob(f"defaults-*{TUNED_SUFFIX}")) if defaults else []
        self._own = [_found_in(path) for path in files]
        self._packaged = [path.parent == shipped_folder() for path in files]
        self._shipped = [found for path in shipped for found in _parsed(path, path.read_bytes())]

    def of_any_problem(
        self, method: Method, denoiser: Denoiser | None, alpha: float, objective: Goal
    ) -> Found | None:
        """The method's entry at the nearest α, whatever its operator, and for this denoiser if it
        has one. Of several, the one that did best."""

        def distance(found: Found) -> tuple[Any, ...]:
            entry = found.entry
            merit = -(entry.psnr or 0) if entry.objective == "psnr" else entry.crps or 0
            other = entry.denoiser != (denoiser and denoiser.name)
            return other, entry.objective != objective, abs(math.log(entry.alpha / alpha)), merit

        for layer in self._own:
            if fitting := [
                f for f in layer if (f.entry.method, f.entry.label) == (method.name, None)
            ]:
                return min(fitting, key=distance)
        return None

    def far_from(self, method: Method, alpha: float, detector: str | None = None) -> str | None:
        """A warning if the settings that the method leaves open were chosen for other light."""
        entries = (found.entry for layer in (*self._own, self._shipped) for found in layer)
        known = sorted(
            {e.alpha for e in entries if (e.method, e.detector) == (method.name, detector)}
        )
        settled = method.search.keys() - {"denoiser"} <= method.model_fields_set
        near = any(abs(math.log(alpha / tuned)) <= FARTHEST for tuned in known)
        if detector and method.reads_any_detector() and not (known or settled):
            return f"{method.name} has no settings for {detector}: run `pnpbench tune` first"
        if method.follows_light or settled or near or not known:
            return None
        return (
            f"{method.name} was tuned for α = {', '.join(f'{tuned:g}' for tuned in known)}, so it "
            f"may do badly at α = {alpha:g}: run `pnpbench tune` on the task first"
        )

    def nearest(
        self,
        method: Method,
        place: SearchKey,
        fits: Callable[[Tuned], bool],
        denoiser_open: bool = False,
        foreign: bool = False,
    ) -> Found | None:
        """What ships was not found for a `foreign` component, which only has a built-in's name."""
        values, shown = parameters(method), shown_parameters(method)

        def light_gap(entry: Tuned) -> float:
            return abs(math.log(entry.alpha / place.alpha))

        def budget_gap(entry: Tuned) -> float:
            if not isinstance(values.get("nfe"), int):
                return 0
            nfe = entry.given.get("nfe") or type(method).model_fields["nfe"].default
            return abs(math.log(nfe / values["nfe"]))

        def distance(found: Found) -> tuple[Any, ...]:
            entry = found.entry
            unhashed = entry.operator_hash is None
            return (
                entry.label != place.label,
                -len(entry.fixed()),
                denoiser_open and not entry.denoiser_chosen,
                not unhashed and entry.denoiser_hash != place.denoiser_hash,
                light_gap(entry),
                entry.operator_hash != place.operator_hash,
                entry.kernel != place.kernel,
                not unhashed,
                budget_gap(entry),
                sum(entry.given.get(key) != place.given.get(key) for key in BUDGET_KEYS),
                entry.objective != place.objective,
                entry.objective == "heldout_gain",
                bool(entry.denoiser_chosen),
            )

        def applies(entry: Tuned) -> bool:
            return (
                (entry.method, entry.operator) == (place.method, place.operator)
                and entry.detector == place.detector
                and entry.label in (None, place.label)
                # Format 1 knows a file by its name.
                and all(v in (values.get(k), shown.get(k)) for k, v in entry.fixed().items())
                and fits(entry)
            )

        layers = zip((*self._own, self._shipped), (*self._packaged, True), strict=True)
        for layer in (layer for layer, packaged in layers if not (foreign and packaged)):
            fitting = [found for found in layer if applies(found.entry)]
            if method.follows_light and layer is self._shipped:
                # Its class's settings hold everywhere, and a search saw one place.
                fitting = [
                    f for f in fitting if max(light_gap(f.entry), budget_gap(f.entry)) <= FARTHEST
                ]
            if fitting:
                return min(fitting, key=distance)
        return None


def _found_in(path: Path) -> list[Found]:
    return [Found(entry, path.name) for entry in read_tuned(path)]


@lru_cache(8)
def _parsed(path: Path, _contents: bytes) -> list[Found]:
    """Every call of `solve` needs the shipped files, which are long."""
    return _found_in(path)


def within(ranges: Mapping[str, Range], chosen: Mapping[str, Any]) -> bool:
    return all(r.low <= chosen[key] <= r.high for key, r in ranges.items() if key in chosen)


def denoiser_choices(method: Method, usual: Denoiser) -> tuple[str, ...]:
    """A prior that suits the dataset or operator, or has the user's weights, has no rivals."""
    names: Any = (
        () if "denoiser" in type(method).model_fields else method.search.get("denoiser", ())
    )
    return tuple(names) if usual.name in names and not changed_parameters(usual) else ()


def with_defaults(method: Method, defaults: dict[str, Any]) -> Method:
    given = {key: getattr(method, key) for key in method.model_fields_set}
    if given.keys() & set(method.alternatives):
        defaults = {key: v for key, v in defaults.items() if key not in method.alternatives}
    return method.parse(defaults | given, f"the tuned settings of {method.name}")
