"""Settings that `pnpbench tune` chose, and which of them apply to a cell."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import tomli_w
from filelock import FileLock
from pydantic import PositiveFloat

from pnpbench.errors import InputError
from pnpbench.io.assets import cache_dir
from pnpbench.io.atomic import write_text
from pnpbench.model.component import Settings
from pnpbench.model.method import Method
from pnpbench.runner.taskfile import TUNED_SUFFIX, read_toml, shipped_folder

FORMAT_VERSION = 1
BUDGET_KEYS = ("nfe", "chains")


class Tuned(Settings):
    """The outcome of one search."""

    method: str
    denoiser: str | None = None
    operator: str
    kernel: str | None = None
    alpha: PositiveFloat
    given: dict[str, Any] = {}
    """The parameters that the task fixed."""
    chosen: dict[str, Any]
    psnr: float | None = None
    trials: int | None = None
    validation: str | None = None

    def place(self) -> tuple[Any, ...]:
        fixed = sorted((k, str(v)) for k, v in self.given.items() if k not in BUDGET_KEYS)
        return (
            self.method,
            self.denoiser or "",
            fixed,
            self.operator,
            self.kernel or "",
            self.alpha,
        )


def tuned_path(task: Path) -> Path:
    return task.with_name(task.stem + TUNED_SUFFIX)


def read_tuned(path: Path) -> list[Tuned]:
    if not path.exists():
        return []
    document = read_toml(path)
    if document.get("format", 1) > FORMAT_VERSION:
        raise InputError(f"{path} was written by a newer pnpbench: upgrade to read it")
    return [Tuned.parse(table, str(path)) for table in document.get("tuned", [])]


def record_tuned(path: Path, new: Tuned) -> None:
    """Add one outcome, in place of an earlier one for the same method and problem."""
    cache_dir().mkdir(parents=True, exist_ok=True)
    with FileLock(cache_dir() / "tuned.lock"):
        entries = [*(old for old in read_tuned(path) if old.place() != new.place()), new]
        text = f"# Written by `pnpbench tune`.\nformat = {FORMAT_VERSION}\n"
        for entry in sorted(entries, key=Tuned.place):
            text += "\n[[tuned]]\n" + "".join(_lines(entry.model_dump(exclude_none=True)))
        write_text(path, text)


def _lines(values: dict[str, Any], prefix: str = "") -> Iterable[str]:
    for key, value in values.items():
        if isinstance(value, dict):
            yield from _lines(value, f"{prefix}{key}.")
        else:
            yield prefix + tomli_w.dumps({key: value})


class TunedSettings:
    """A task's own tuned file, then the shipped defaults."""

    def __init__(self, task: Path | None = None) -> None:
        shipped = sorted(shipped_folder().glob(f"defaults-*{TUNED_SUFFIX}"))
        self._layers = [
            read_tuned(tuned_path(task)) if task else [],
            [entry for path in shipped for entry in read_tuned(path)],
        ]

    def apply(
        self, method: Method, denoiser: str | None, operator: str, kernel: str | None, alpha: float
    ) -> Method:
        """The method with every parameter that it leaves out filled from the nearest search."""
        for layer in self._layers:
            fitting = [
                entry
                for entry in layer
                if (entry.method, entry.denoiser, entry.operator)
                == (method.name, denoiser, operator)
                and all(
                    getattr(method, key, None) == value
                    for key, value in entry.given.items()
                    if key not in BUDGET_KEYS
                )
            ]
            if fitting:
                nearest = min(
                    fitting,
                    key=lambda entry: (
                        -len(entry.given.keys() - set(BUDGET_KEYS)),
                        abs(math.log(entry.alpha / alpha)),
                        entry.kernel != kernel,
                    ),
                )
                return with_defaults(method, nearest.chosen)
        return method


def with_defaults(method: Method, defaults: dict[str, Any]) -> Method:
    given = {key: getattr(method, key) for key in method.model_fields_set}
    if given.keys() & set(method.alternatives):
        defaults = {key: v for key, v in defaults.items() if key not in method.alternatives}
    return method.parse(defaults | given, f"the tuned settings of {method.name}")
