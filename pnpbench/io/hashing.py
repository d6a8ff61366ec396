"""Digests and seeds that are the same in every process and on every machine."""

import hashlib
import json
import os
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

DIGITS = 16


def digest(value: Any) -> str:
    """Hash JSON-like data, whatever the order of its keys."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:DIGITS]


def seed_from(*parts: Any) -> int:
    return int(digest(parts), 16) >> 1


def array_digest(array: np.ndarray) -> str:
    """Hash an array's shape and float32 values."""
    values = np.ascontiguousarray(array, dtype="<f4") + np.float32(0)  # -0.0 becomes 0.0
    return digest([array.shape, hashlib.sha256(values.tobytes()).hexdigest()])


def sha256(path: Path) -> str:
    status = path.stat()
    return _sha256(path.absolute(), status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def file_digest(path: Path) -> str:
    return sha256(path)[:DIGITS]


def path_digest(path: Path) -> str:
    """A file's hash, or that of the names and contents of a folder's files, bar hidden ones."""
    if not path.is_dir():
        return file_digest(path) if path.is_file() else str(path)
    hashes = {}
    for folder, inner, names in os.walk(path, followlinks=True):
        here = Path(folder)
        # A link back up the tree would never end.
        inner[:] = [
            name
            for name in inner
            if _is_content(name) and not here.resolve().is_relative_to((here / name).resolve())
        ]
        for file in (here / name for name in names if _is_content(name)):
            if file.is_file():
                hashes[file.relative_to(path).as_posix()] = file_digest(file)
    return digest(hashes)


def _is_content(name: str) -> bool:
    return not name.startswith(".") and name != "__pycache__"


@lru_cache(maxsize=2**16)
def _sha256(path: Path, *_version: int) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
