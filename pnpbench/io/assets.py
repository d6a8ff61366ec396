"""Data and weights: from PNPBENCH_DATA, else the cache, else a hash-checked download."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

import platformdirs

from pnpbench.errors import InputError, Unavailable
from pnpbench.io.hashing import sha256

_local_only = ContextVar("local_only", default=False)


def cache_dir() -> Path:
    return Path(os.environ.get("PNPBENCH_CACHE") or platformdirs.user_cache_dir("pnpbench"))


def offline() -> bool:
    asked = os.environ.get("PNPBENCH_OFFLINE", "").lower() not in ("", "0", "false", "no")
    return asked or _local_only.get()


@contextmanager
def without_downloads() -> Iterator[None]:
    token = _local_only.set(True)
    try:
        yield
    finally:
        _local_only.reset(token)


@dataclass(frozen=True)
class Asset:
    """A file with a known hash. `path` is its place under a data folder."""

    path: str
    sha256: str
    url: str | None = None
    archive: tuple[str, str] | None = None
    """The address of a zip and this file's name in it, where one request can bring hundreds."""

    def find(self) -> Path | None:
        """The local copy, not yet checked, if there is one."""
        roots = (os.environ.get("PNPBENCH_DATA"), cache_dir())
        places = (Path(root).expanduser().absolute() / self.path for root in roots if root)
        return next((place for place in places if place.is_file()), None)

    def unavailable(self) -> str | None:
        """Why `fetch` would fail without trying, or None."""
        if self.find():
            return None
        if self.url is None:
            return f"{self.path} has no public address: put it under the folder PNPBENCH_DATA"
        if offline():
            return (
                f"{self.path} is not here and PNPBENCH_OFFLINE is set: unset it, or download "
                f"{self.url} to that path under the folder PNPBENCH_DATA"
            )
        return None

    def fetch(self) -> Path:
        """The checked local copy, downloaded if need be."""
        cached = cache_dir().expanduser().absolute() / self.path
        if found := self.find():
            if sha256(found) == self.sha256:
                return found
            if found != cached or offline() or self.url is None:
                raise InputError(
                    f"{found} is damaged or another file: its SHA-256 is not {self.sha256}"
                )
        elif reason := self.unavailable():
            raise Unavailable(reason)
        self._download(cached)
        return cached

    def _download(self, target: Path) -> None:
        from pnpbench.io import download  # it imports requests, which is slow

        if self.archive:
            with suppress(Unavailable):  # the file has an address of its own too
                download.extract(*self.archive, cache_dir() / "archives", target, self.sha256)
                return
        try:
            download.download(str(self.url), target, self.sha256)
        except Unavailable as error:
            advice = f"or save it as {self.path} under the folder PNPBENCH_DATA"
            raise Unavailable(f"{error}, {advice}") from error
