"""The exceptions that pnpbench raises on purpose."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A task, file, flag or plugin is wrong; the message names it and the cause."""


class MissingFile(InputError):
    """A parameter names a file or folder that is not there."""


class Unavailable(InputError):
    """Something needs a package or a file that is not here; the message says how to get it."""


class Diverged(ArithmeticError):
    """A chain or an iteration blew up or froze; its cell is stored as `diverged`."""


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is unknown, and suggest the nearest known name."""
    names = sorted(known)
    nearest = difflib.get_close_matches(name.lower(), names, n=1, cutoff=0.5)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else "."
    return f"unknown {what} {name!r}{hint} Known: {', '.join(names) or 'none'}"


def lack_of_memory(error: BaseException) -> str | None:
    """One line, if that is what the error is. torch reports it as a RuntimeError."""
    signs = ("can't allocate memory", "out of memory", "bad_alloc", "not enough memory")
    told = isinstance(error, RuntimeError) and any(sign in str(error) for sign in signs)
    if told or isinstance(error, MemoryError):
        return "there is not enough memory: use smaller or fewer images, or fewer chains or jobs"
    return None
