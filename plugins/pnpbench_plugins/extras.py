"""Optional packages."""

from importlib.util import find_spec


def missing_extra(name: str) -> str | None:
    """How to install the package `name`, if it is absent. A wheel's user has no checkout."""
    if find_spec(name):
        return None
    return f"the {name} package is not installed: run `pip install {name}`"
