"""The entries that a task file lists, and which of them a set of rows lacks."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from pnpbench.report.naming import settings
from pnpbench.task.file import as_tables

STANDARD = "standard"
# These do not tell one of a task's tables from another.
_COMMON = {"name", "denoiser", "label", "search", "nfe", "objective"}


class _Listed(NamedTuple):
    method: str
    denoiser: str | None
    label: str | None
    fixed: frozenset[str]


def absent_entries(document: dict[str, Any], rows: pd.DataFrame) -> list[str]:
    """In words. A method that has no rows at all is named once."""
    there = set(_in_rows(rows))
    methods = {entry.method for entry in there}
    backbone = document.get("backbone")
    there |= {e._replace(denoiser=None) for e in there if backbone in (None, e.denoiser)}
    names = (
        words if entry.method in methods else entry.method
        for entry, words in _in_task(document)
        if entry not in there
    )
    return list(dict.fromkeys(names))


def _in_task(document: dict[str, Any]) -> Iterator[tuple[_Listed, str]]:
    for table in as_tables(document["methods"], "methods"):
        method, label = table["name"], table.get("label")
        fixed = {key: value for key, value in table.items() if key not in _COMMON}
        details = ", ".join([label] if label else [f"{k}={v}" for k, v in fixed.items()])
        for denoiser in as_tables(table.get("denoiser", ""), method):
            name = denoiser["name"] or None
            words = (f"{method} + {name}" if name else method) + (details and f" ({details})")
            yield _Listed(method, name, label, frozenset({*fixed, *denoiser} - _COMMON)), words


def _in_rows(rows: pd.DataFrame) -> Iterator[_Listed]:
    names = rows.reindex(columns=["method", "denoiser", "variant"]).astype(object).fillna("")
    for method, denoiser, variant in names.drop_duplicates().values:
        marks = {
            key: value for key, _, value in (part.partition("=") for part in settings(variant))
        }
        yield _Listed(method, denoiser or None, marks.get("label"), frozenset({*marks} - _COMMON))
