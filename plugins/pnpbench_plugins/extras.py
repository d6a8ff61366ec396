"""Optional packages."""

from importlib.util import find_spec


def missing_extra(name: str) -> str | None:
    """How to install the extra `name`, if its package of the same name is absent."""
    if find_spec(name):
        return None
    return f'the {name} package is not installed: run `pip install ".[{name}]"` in the checkout'
