"""A lock between processes, also on network file systems that have no `flock`."""

import errno
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path

import filelock

NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL)
PATIENT_SECONDS = 15
LONGEST_SECONDS = 600
log = logging.getLogger("pnpbench")


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Raises OSError if the lock cannot be had; the block never runs without it."""
    with ExitStack() as held:
        try:
            held.enter_context(_kernel_lock(path))
        except OSError as error:
            if error.errno not in NO_FLOCK:
                raise OSError(error.errno, f"cannot lock {path}: {error.strerror}") from None
            held.enter_context(_marker_lock(path.with_name(f"{path.name}-held")))
        yield


def _kernel_lock(path: Path) -> AbstractContextManager[object]:
    return filelock.FileLock(path) if sys.platform == "win32" else _flock(path)


@contextmanager
def _flock(path: Path) -> Iterator[None]:
    """Not filelock's, whose own fallback takes the file that it has just made for a holder."""
    import fcntl

    try:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except PermissionError:
        if not path.exists():
            raise
        descriptor = os.open(path, os.O_RDONLY)  # another user's file locks just as well
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


@contextmanager
def _marker_lock(marker: Path) -> Iterator[None]:
    """Held while the file exists, so a killed holder can leave it behind."""
    lock = filelock.SoftFileLock(marker)
    advice = f"if no other pnpbench is using this folder, remove {marker}"
    try:
        try:
            lock.acquire(PATIENT_SECONDS)
        except filelock.Timeout:
            log.warning("Waiting for a lock: %s", advice)
            lock.acquire(LONGEST_SECONDS)
    except filelock.Timeout:
        raise OSError(f"a lock was never released: {advice}") from None
    try:
        yield
    finally:
        lock.release()
