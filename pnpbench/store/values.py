"""Making a row fit its columns, so that an odd value from a plugin harms no other row."""

import logging
from collections.abc import Callable
from typing import Any

from pnpbench.store.schema import TABLES
from pnpbench.task.labels import Row

log = logging.getLogger("pnpbench")


def _text(value: Any) -> str:
    text = str(value)
    return text if text.isascii() else text.encode(errors="replace").decode()


def _whole(value: Any) -> int:
    if abs(number := int(value)) >= 2**63:
        raise OverflowError
    return number


_CONVERTERS: dict[str, Callable[[Any], Any]] = {
    "string": _text,
    "double": float,
    "int64": _whole,
    "bool": bool,
}
_COLUMNS = {
    name: {field.name: _CONVERTERS[str(field.type)] for field in schema}
    for name, schema in TABLES.items()
}


def storable(table: str, row: Row) -> Row:
    """The row with each value in its column's type, or else null."""
    columns, fitted = _COLUMNS[table], {}
    for key, value in row.items():
        try:
            fitted[key] = None if value is None else columns.get(key, float)(value)
        except (TypeError, ValueError, OverflowError, RuntimeError):
            fitted[key] = None
            log.warning("Cell %s: %s = %.40r is stored as null", row.get("cell"), key, value)
    return fitted
