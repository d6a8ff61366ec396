"""Finding and reading task files, before any name in them is looked up."""

import re
import tomllib
from pathlib import Path
from typing import Any

from pnpbench.errors import InputError, unknown
from pnpbench.io import limits
from pnpbench.io.text import read_text

TUNED_SUFFIX = ".tuned.toml"
_STRING_OR_COMMENT = re.compile(r"""#[^\n]*|'[^'\n]*'|"(?:[^"\\\n]|\\.)*\"""")
_ESCAPE = re.compile(r'\\(?:[\\"]|u[0-9a-fA-F]{4})|\\')


def shipped_folder() -> Path:
    package = Path(__file__).parents[1]
    return package / "tasks" if (package / "tasks").is_dir() else package.parent / "tasks"


def shipped_tasks() -> dict[str, Path]:
    paths = sorted(shipped_folder().glob("*.toml"))
    return {path.stem: path for path in paths if not path.name.endswith(TUNED_SUFFIX)}


def find_task(task: str | Path) -> Path:
    """A TOML file, or a shipped task's name."""
    path, shipped = Path(task), shipped_tasks()
    if path.is_file() or path.suffix.lower() == ".toml":
        return path
    if str(task).lower() in shipped:
        return shipped[str(task).lower()]
    raise InputError(unknown("task", str(task), shipped))


def tuned_path(task: Path) -> Path:
    return task.with_name(task.stem + TUNED_SUFFIX)


def tuned_files(task: str | Path) -> list[Path]:
    """A shipped task that is called by name is tuned into the working folder, never the package."""
    beside = tuned_path(path := find_task(task))
    return [beside] if path == Path(task) else [Path(beside.name), beside]


def read_toml(path: Path) -> dict[str, Any]:
    """The document, with keys in lower case and Windows paths as they were typed."""
    limits.check_file(path, limits.MAX_TASK_BYTES)
    try:
        document = tomllib.loads(_STRING_OR_COMMENT.sub(_keep_backslashes, read_text(path)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    return lower_keys(document, path)


def _keep_backslashes(match: re.Match[str]) -> str:
    r"""In "data\test", TOML would see a tab. No task needs one, and Windows paths are common."""
    text = match.group()
    if not text.startswith('"'):
        return text
    return _ESCAPE.sub(lambda escape: "\\\\" if escape.group() == "\\" else escape.group(), text)


def lower_keys(value: Any, source: object) -> Any:
    if isinstance(value, list):
        return [lower_keys(item, source) for item in value]
    if not isinstance(value, dict):
        return value
    lowered = {}
    for key, item in value.items():
        if key.lower() in lowered:
            raise InputError(f"{source}: the key {key.lower()!r} is given twice")
        # `options` go to another library as they are.
        lowered[key.lower()] = item if key.lower() == "options" else lower_keys(item, source)
    return lowered


def as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def as_tables(value: Any, where: str) -> list[dict[str, Any]]:
    """A list of tables, where a lone table or a bare name may stand for one."""
    tables = [{"name": item} if isinstance(item, str) else item for item in as_list(value)]
    for table in tables:
        if not isinstance(table, dict) or "name" not in table:
            raise InputError(f"{where}: each entry needs a name, and {table!r} has none")
    return [{**table, "name": name} for table in tables for name in as_list(table["name"])]
