"""The results folders that a user's paths stand for."""

from collections.abc import Iterable
from pathlib import Path

from pnpbench.errors import InputError

Folders = str | Path | Iterable[str | Path]


def as_paths(folders: Folders) -> list[Path]:
    paths = [Path(folders)] if isinstance(folders, str | Path) else map(Path, folders)
    return [path.parent if path.name == "results.parquet" else path for path in paths]


def holds_results(folder: Path) -> bool:
    return (folder / "results.parquet").is_file() or any(folder.glob("pending/*.json"))


def sources(folder: Path) -> list[Path]:
    """A folder with no results of its own stands for its subfolders."""
    if holds_results(folder):
        return [folder]
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder")
    inner = [path for path in sorted(folder.iterdir()) if not path.name.endswith("-tuning")]
    if found := [path for path in inner if holds_results(path)]:
        return found
    raise InputError(f"{folder} holds no results.parquet, nor does a folder in it")
