"""Digests and seeds that are the same in every process and on every machine."""

import hashlib
import json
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


@lru_cache(maxsize=4096)
def _sha256(path: Path, *_version: int) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
