"""Picking cells by their labels, for `--only` and a table's `when`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pnpbench.errors import InputError, unknown
from pnpbench.task.file import as_list

KEYS = ("dataset", "image", "operator", "kernel", "alpha", "method", "denoiser", "seed", "cell")


def _plain(key: str, value: object) -> str:
    text = str(value).strip().lower()
    try:
        return repr(float(text)) if key == "alpha" else text
    except ValueError:
        return text


@dataclass(frozen=True)
class Selection:
    """Every key must match, by any one of its values."""

    wanted: Mapping[str, frozenset[str]] = field(default_factory=dict)
    kernel_lists: frozenset[str] = frozenset()
    """Texts with a comma, which may be a list or one file's name. Both readings are wanted, until
    `resolved` has seen the kernels."""

    @classmethod
    def parse(cls, values: Any, where: str, keys: tuple[str, ...] = KEYS) -> "Selection":
        if not isinstance(values, Mapping):
            raise InputError(f"{where}: expected a table such as {{ alpha = 5 }}")
        wanted = {}
        for key, value in values.items():
            if key.lower() not in keys:
                raise InputError(f"{where}: {unknown('key', key, keys)}")
            wanted[key.lower()] = frozenset(_plain(key.lower(), item) for item in as_list(value))
        lists = frozenset(text for text in wanted.get("kernel", ()) if "," in text)
        if lists:
            wanted["kernel"] = wanted["kernel"].union(*map(_members, lists))
        return cls(wanted, lists)

    def allows(self, labels: Mapping[str, Any]) -> bool:
        """Keys that `labels` lacks rule nothing out."""
        return all(
            _plain(key, labels[key]) in values
            for key, values in self.wanted.items()
            if key in labels
        )

    def resolved(self, labels: list[dict[str, Any]], where: str) -> "Selection":
        """Among these cells. A value that matches none of them is a misspelling."""
        wanted = dict(self.wanted)
        for key, values in self.wanted.items():
            known = {_plain(key, label[key]) for label in labels if label[key] is not None}
            for text in self.kernel_lists if key == "kernel" else ():
                wanted[key] = values = values - (_members(text) if text in known else {text})
            if strangers := values - known:
                shown = sorted(known)[:40] if key in ("cell", "image") else known
                raise InputError(f"{where}: {unknown(key, min(strangers), shown)}")
        return Selection(wanted)


def _members(text: str) -> frozenset[str]:
    return frozenset(part.strip() for part in text.split(","))
