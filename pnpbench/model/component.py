"""The base of everything that a plugin registers."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path, PureWindowsPath
from typing import Annotated, Any, ClassVar, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, ValidationInfo

from pnpbench.errors import InputError, MissingFile, unknown
from pnpbench.io.assets import Asset
from pnpbench.io.hashing import path_digest
from pnpbench.model.annotations import admits_bool, literals


def resolve_path(value: str | Path, info: ValidationInfo) -> Path:
    """Read a path as a task file means it: relative to that file, with either kind of slash."""
    base = Path((info.context or {}).get("base", "."))
    path = base / Path(value).expanduser()
    if "\\" in str(value) and not path.exists():
        path = base / PureWindowsPath(value).as_posix()
    return path.absolute()


def _existing(value: Any, info: ValidationInfo) -> Path:
    if not isinstance(value, str | Path):
        raise ValueError("expected a path")
    path = resolve_path(value, info)
    if not path.exists():
        raise MissingFile(f"{path} does not exist")
    return path


TaskPath = Annotated[Path, BeforeValidator(_existing)]
"""A parameter that names an existing file or folder, relative to the task file."""


class Settings(BaseModel):
    """Typed, frozen parameters whose errors name the key and its nearest match."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )

    @classmethod
    def parse(cls, values: Mapping[str, Any], where: str, base: Path | None = None) -> Self:
        values = dict(values)
        for key, value in values.items():
            if key not in cls.model_fields:
                raise InputError(f"{where}: {unknown('parameter', key, cls.model_fields)}")
            annotation = cls.model_fields[key].annotation
            if isinstance(value, bool) and not admits_bool(annotation):
                raise InputError(f"{where}: {key} cannot be true or false")
            if isinstance(value, str) and value not in (words := literals(annotation)):
                alike = (word for word in words if str(word).lower() == value.strip().lower())
                values[key] = next(alike, value)
        try:
            return cls.model_validate(values, context={"base": base or Path()})
        except ValidationError as error:
            causes = (item.get("ctx", {}).get("error") for item in error.errors())
            missing = all(isinstance(cause, MissingFile) for cause in causes)
            raise (MissingFile if missing else InputError)(f"{where}: {_explain(error)}") from None


def _explain(error: ValidationError) -> str:
    causes = []
    for item in error.errors():
        cause = item["msg"].removeprefix("Value error, ")
        if item["type"] == "missing":
            cause = f"{item['loc'][0]} is required"
        elif item["loc"]:
            cause = f"{item['loc'][0]} = {item['input']!r}: {cause}"
        causes.append(cause)
    return "; ".join(dict.fromkeys(causes))


class Component(Settings):
    """A named, registered thing. Its annotated fields are its parameters in a task file."""

    name: ClassVar[str]
    kind: ClassVar[str]
    revision: ClassVar[int]
    """Raised when a change moves its numbers, so that its stored rows are computed again. A class
    that does not declare one itself is known by its source code instead."""

    @classmethod
    def assets(cls) -> Sequence[Asset]:
        """The files that `pnpbench fetch NAME` downloads."""
        return ()

    def unavailable(self) -> str | None:
        """Why this cannot run here and how to mend that, or None. Must be quick and offline."""
        return None

    def identity(self) -> dict[str, Any]:
        """The parameters that results depend on, with each file or folder replaced by its hash."""
        return with_paths_as(path_digest, dict(self), self.model_dump(mode="json"))


def with_paths_as(rename: Callable[[Path], str], value: Any, dumped: Any) -> Any:
    """`dumped` is the JSON form of `value`; each path in it, however deep, is renamed."""
    if isinstance(value, Path):
        return rename(value)
    if isinstance(value, BaseModel):
        value = dict(value)
    if isinstance(value, Mapping) and isinstance(dumped, dict):
        return {key: with_paths_as(rename, value.get(key), item) for key, item in dumped.items()}
    if isinstance(value, list | tuple) and isinstance(dumped, list) and len(value) == len(dumped):
        return [with_paths_as(rename, *pair) for pair in zip(value, dumped, strict=True)]
    return dumped
