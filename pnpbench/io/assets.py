"""Data and weights: from PNPBENCH_DATA, else the cache, else a hash-checked download."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

import platformdirs

from pnpbench.errors import InputError, Unavailable
from pnpbench.io.atomic import replacing
from pnpbench.io.hashing import sha256

CONNECT_SECONDS = 5
READ_SECONDS = 60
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
        import requests

        timeout = (CONNECT_SECONDS, READ_SECONDS)
        try:
            with (
                replacing(target) as scratch,
                requests.get(str(self.url), stream=True, timeout=timeout) as response,
            ):
                response.raise_for_status()
                with scratch.open("wb") as stream:
                    stream.writelines(response.iter_content(1 << 20))
                if sha256(scratch) != self.sha256:
                    raise Unavailable(f"{self.url} sent a file whose SHA-256 is not {self.sha256}")
        except requests.RequestException as error:
            raise Unavailable(
                f"could not download {self.url} ({type(error).__name__}): check the connection, "
                f"or save it as {self.path} under the folder PNPBENCH_DATA"
            ) from error
