"""Downloads that retry, resume and say what went wrong."""

import logging
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import requests
from requests.adapters import HTTPAdapter
from urllib3.util import Retry

from pnpbench.errors import Unavailable
from pnpbench.io.atomic import replacing
from pnpbench.io.hashing import digest, sha256
from pnpbench.io.locking import locked

TIMEOUTS = (5, 60)  # seconds to connect, and between bytes
ATTEMPTS = 4
BACKOFF_SECONDS = 0.5
LONGEST_WAIT = 120  # a host that asks for more is not waited for
log = logging.getLogger("pnpbench")
_failed_archives: set[str] = set()


class _Patient(Retry):
    def increment(self, *arguments: Any, **options: Any) -> Any:
        response = options.get("response")
        if response and (wait := self.get_retry_after(response) or 0) > LONGEST_WAIT:
            return Retry(total=0).increment(*arguments, **options)
        if response and wait:
            log.info("The host asks for a pause of %.0f s.", wait)
        return super().increment(*arguments, **options)


def download(url: str, target: Path, expected: str | None) -> None:
    """Fetch `url`, whose SHA-256 is `expected`. What has arrived of a file that the host can
    resume is kept for the next call."""
    partial = target.with_name(f".{target.name}.partial")
    with _alone(target):
        if target.exists() and (expected is None or sha256(target) == expected):
            return  # another process has just fetched it
        resumed = partial.exists()
        _complete(url, partial)
        if expected and resumed and sha256(partial) != expected:  # the old part was bad
            partial.unlink()
            _complete(url, partial)
        if expected and sha256(partial) != expected:
            partial.unlink()
            raise Unavailable(f"{url} sent a file whose SHA-256 is not {expected}: try again later")
        partial.replace(target)


def extract(url: str, member: str, folder: Path, target: Path, expected: str) -> None:
    """One file of a zip, which is downloaded once. Only the file's own hash is known."""
    archive = folder / f"{digest(url)}.zip"
    if url in _failed_archives:
        raise Unavailable(f"{url} has failed before")
    try:
        download(url, archive, None)
        with zipfile.ZipFile(archive) as files, replacing(target) as scratch:
            scratch.write_bytes(files.read(member))
            if sha256(scratch) != expected:
                raise Unavailable(f"its {member} is another file")
    except (Unavailable, zipfile.BadZipFile, KeyError) as error:
        log.warning("Fetching files one by one, since %s will not do: %s", url, error)
        _failed_archives.add(url)
        archive.unlink(missing_ok=True)
        raise Unavailable(str(error)) from error


@contextmanager
def _alone(target: Path) -> Iterator[None]:
    target.parent.mkdir(parents=True, exist_ok=True)
    lock = target.with_name(f".{target.name}.lock")
    try:
        with locked(lock):
            yield
    finally:
        with suppress(OSError):
            lock.unlink()  # a race through this gap can only fail the hash check


def _complete(url: str, partial: Path) -> None:
    statuses = (408, 429, 500, 502, 503, 504)
    retry = _Patient(
        ATTEMPTS,
        connect=1,
        backoff_factor=BACKOFF_SECONDS,
        status_forcelist=statuses,
        raise_on_status=False,
    )
    with requests.Session() as session:
        for scheme in ("http://", "https://"):
            session.mount(scheme, HTTPAdapter(max_retries=retry))
        stalls = 0
        while True:
            before = _size(partial)
            try:
                if _append(session, url, partial):
                    return
            except requests.RequestException as error:
                cause = f"could not download {url} ({type(error).__name__})"
                raise Unavailable(f"{cause}: check the connection") from error
            stalls = 0 if _size(partial) > before else stalls + 1
            if stalls == ATTEMPTS:
                raise Unavailable(f"the download of {url} keeps breaking off: try again later")


def _append(session: requests.Session, url: str, partial: Path) -> bool:
    """Whether the file is whole."""
    start = _size(partial)
    headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={start}-"} if start else {})
    with session.get(url, stream=True, timeout=TIMEOUTS, headers=headers) as response:
        if response.status_code == 416:  # nothing lies beyond what is here
            partial.unlink(missing_ok=True)
            return False
        if not response.ok:
            raise Unavailable(f"could not download {url}: {_refusal(response)}")
        resumed = response.status_code == 206
        try:
            with partial.open("ab" if resumed else "wb") as stream:
                stream.writelines(response.iter_content(1 << 16))
        except requests.RequestException:
            if not resumed and (start or response.headers.get("Accept-Ranges") != "bytes"):
                partial.unlink()
            return False
    return True


def _refusal(response: requests.Response) -> str:
    status = response.status_code
    if status in (404, 410):
        return f"the host no longer has it (HTTP {status}); upgrade pnpbench for a new address"
    if status == 429 or "Retry-After" in response.headers:
        wait = response.headers.get("Retry-After", "")
        when = f"in {wait} s" if wait.isdigit() else f"after {wait}" if wait else "later"
        return f"the host limits requests (HTTP {status}); try again {when}"
    if status in (401, 403):
        return f"the host refuses access (HTTP {status}); fetch it in a browser"
    return f"the host answers HTTP {status}; try again later"


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0
