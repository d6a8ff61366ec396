"""Settings that `pnpbench tune` chose, and which of them apply to a cell."""

import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import field_validator

from pnpbench.errors import InputError
from pnpbench.io.assets import cache_dir
from pnpbench.io.atomic import write_text
from pnpbench.io.locking import locked
from pnpbench.model.denoiser import Denoiser
from pnpbench.model.method import Method
from pnpbench.model.operator import Operator
from pnpbench.task.file import TUNED_SUFFIX, read_toml, shipped_folder
from pnpbench.task.keys import BUDGET_KEYS, SearchKey, changed_parameters, parameters
from pnpbench.task.labels import shown_parameters

FORMAT_VERSION = 2
FARTHEST = math.log(4)  # how far α, or a budget, may be from that of a search and still be near


class Tuned(SearchKey):
    """The outcome of one search."""

    chosen: dict[str, Any]
    denoiser_chosen: bool | None = None
    """True if the search picked `denoiser` from several."""
    psnr: float | None = None
    held_out_psnr: float | None = None
    trials: int | None = None
    on_edge: list[str] | None = None
    validation: str | None = None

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
        )

    def replaces(self, old: "Tuned") -> bool:
        if old.operator_hash is None:
            unhashed = {"denoiser_hash": None, "operator_hash": None}
            return self.model_copy(update=unhashed).key() == old.key()
        return self.key() == old.key()


def tuned_path(task: Path) -> Path:
    return task.with_name(task.stem + TUNED_SUFFIX)


def read_tuned(path: Path) -> list[Tuned]:
    if not path.exists():
        return []
    document = read_toml(path)
    if not str(version := document.get("format", 1)).isdecimal():
        raise InputError(f"{path}: format = {version!r} is not a whole number")
    if int(version) > FORMAT_VERSION:
        raise InputError(f"{path} was written by a newer pnpbench: upgrade to read it")
    return [Tuned.parse(table, str(path)) for table in document.get("tuned", [])]


def record_tuned(path: Path, new: Tuned) -> None:
    """Add one outcome, in place of an earlier one for the same place."""
    cache_dir().mkdir(parents=True, exist_ok=True)
    with locked(cache_dir() / "tuned.lock"):
        entries = [*(old for old in read_tuned(path) if not new.replaces(old)), new]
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


class TunedSettings:
    """A task's own tuned file, then the shipped defaults."""

    def __init__(self, task: Path | None = None) -> None:
        shipped = sorted(shipped_folder().glob(f"defaults-*{TUNED_SUFFIX}"))
        self._own = read_tuned(tuned_path(task)) if task else []
        self._shipped = [entry for path in shipped for entry in read_tuned(path)]

    def apply(
        self, method: Method, denoiser: Denoiser | None, operator: Operator, alpha: float
    ) -> Method:
        """The method with every parameter that it leaves out filled from the nearest search."""
        place = SearchKey.of(method, denoiser, operator, alpha)
        nearest = self._nearest(method, place, lambda entry: entry.denoiser == place.denoiser)
        return with_defaults(method, nearest.chosen) if nearest else method

    def choose(
        self,
        method: Method,
        usual: Denoiser,
        operator: Operator,
        alpha: float,
        make: Callable[[str], Denoiser | None],
    ) -> tuple[Method, Denoiser]:
        """As `apply`, for a task that leaves the denoiser open too. `make` gives None for one
        that cannot be used here.

        A task that fixes more than the search did wrote its values for the usual denoiser, and
        keeps it.
        """
        place = SearchKey.of(method, usual, operator, alpha)
        rivals = denoiser_choices(method, usual)

        def fits(entry: Tuned) -> bool:
            if entry.denoiser == usual.name:
                return True
            alike = entry.denoiser_chosen and entry.fixed().keys() == place.fixed().keys()
            return bool(alike and entry.denoiser in rivals and make(str(entry.denoiser)))

        nearest = self._nearest(method, place, fits, denoiser_open=True)
        if nearest is None:
            return method, usual
        return with_defaults(method, nearest.chosen), make(str(nearest.denoiser)) or usual

    def far_from(self, method: Method, alpha: float) -> str | None:
        """A warning if the settings that the method leaves open were chosen for other light."""
        known = sorted({e.alpha for e in self._own + self._shipped if e.method == method.name})
        settled = method.search.keys() - {"denoiser"} <= method.model_fields_set
        near = any(abs(math.log(alpha / tuned)) <= FARTHEST for tuned in known)
        if method.follows_light or settled or near or not known:
            return None
        return (
            f"{method.name} was tuned for α = {', '.join(f'{tuned:g}' for tuned in known)}, so it "
            f"may do badly at α = {alpha:g}: run `pnpbench tune` on the task first"
        )

    def _nearest(
        self,
        method: Method,
        place: SearchKey,
        fits: Callable[[Tuned], bool],
        denoiser_open: bool = False,
    ) -> Tuned | None:
        values, shown = parameters(method), shown_parameters(method)

        def light_gap(entry: Tuned) -> float:
            return abs(math.log(entry.alpha / place.alpha))

        def budget_gap(entry: Tuned) -> float:
            if not isinstance(values.get("nfe"), int):
                return 0
            nfe = entry.given.get("nfe") or type(method).model_fields["nfe"].default
            return abs(math.log(nfe / values["nfe"]))

        def distance(entry: Tuned) -> tuple[Any, ...]:
            unhashed = entry.operator_hash is None
            return (
                -len(entry.fixed()),
                denoiser_open and not entry.denoiser_chosen,
                not unhashed and entry.denoiser_hash != place.denoiser_hash,
                light_gap(entry),
                entry.operator_hash != place.operator_hash,
                entry.kernel != place.kernel,
                not unhashed,
                budget_gap(entry),
                sum(entry.given.get(key) != place.given.get(key) for key in BUDGET_KEYS),
                bool(entry.denoiser_chosen),
            )

        for layer in (self._own, self._shipped):
            fitting = [
                entry
                for entry in layer
                if (entry.method, entry.operator) == (place.method, place.operator)
                # Format 1 knows a file by its name.
                and all(v in (values.get(k), shown.get(k)) for k, v in entry.fixed().items())
                and fits(entry)
            ]
            if method.follows_light and layer is self._shipped:
                # Its class's settings hold everywhere, and a search saw one place.
                fitting = [e for e in fitting if max(light_gap(e), budget_gap(e)) <= FARTHEST]
            if fitting:
                return min(fitting, key=distance)
        return None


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
