"""The .npz files beside the tables."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pnpbench.io.atomic import write_bytes


def save_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    archive = io.BytesIO()  # a zip's many small writes and seeks are slow on a file
    np.savez(archive, **arrays)
    write_bytes(path, archive.getvalue())


def load_arrays(folder: Path, name: object) -> dict[str, np.ndarray] | None:
    """The arrays that a row names, if they are whole and inside its folder."""
    path = inside(folder, name)
    if path is None:
        return None
    try:
        with path.open("rb") as stream, np.load(stream) as file:
            return dict(file)
    except Exception:  # zipfile and numpy have many errors for a damaged file
        return None


def inside(folder: Path, name: object) -> Path | None:
    """Rows may come from other people, so a path that leaves the folder is ignored."""
    if not isinstance(name, str):
        return None
    path = (folder / name).resolve()
    return path if path.is_relative_to(folder.resolve()) and path.is_file() else None
