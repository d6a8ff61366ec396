"""The `search` key of a method's table, which moves the ranges that tuning looks in."""

from collections.abc import Sequence
from typing import Any

from pnpbench.errors import InputError, unknown
from pnpbench.model.method import Method, Range


def parse_ranges(method: type[Method], table: Any, where: str) -> dict[str, Range]:
    if not isinstance(table, dict):
        raise InputError(f"{where}: search must be a table, as in search.sigma = [5, 80]")
    ranged = [key for key, axis in method.search.items() if not isinstance(axis, Sequence)]
    ranges = {}
    for key, ends in table.items():
        if key not in ranged:
            raise InputError(f"{where}: search: {unknown('searched number', key, ranged)}")
        try:
            ranges[key] = Range(*ends)
        except (TypeError, ValueError):
            raise InputError(
                f"{where}: search.{key} must be [low, high] with 0 < low < high, not {ends!r}"
            ) from None
    return ranges
