"""Writes that leave either the old file or the whole new one."""

import logging
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

log = logging.getLogger("pnpbench")


class HeldOpen(PermissionError):
    """A file cannot be replaced while a viewer or spreadsheet has it open."""


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that becomes `path` if the block succeeds."""
    if not path.parent.is_dir():
        path.parent.mkdir(parents=True, exist_ok=True)
    # The suffix keeps a half-written file out of globs such as *.parquet.
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        yield scratch
        with scratch.open("rb+") as stream:
            os.fsync(stream.fileno())
        try:
            scratch.replace(path)
        except PermissionError as error:  # the folder is writable, so this is Windows's refusal
            raise HeldOpen(f"{path} is open in another program") from error
    except BaseException:
        scratch.unlink(missing_ok=True)
        raise


def write_bytes(path: Path, data: bytes) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(data)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def refresh_text(path: Path, text: str) -> None:
    """For a file that is derived from others, so that an old one may stay for now."""
    try:
        write_text(path, text)
    except HeldOpen as error:
        log.warning("%s, and is left as it was", error)
