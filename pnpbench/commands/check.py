"""`pnpbench check`."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import torch

from pnpbench.checks.catalogue import rules_for
from pnpbench.checks.rules import Breach
from pnpbench.errors import InputError, Unavailable, unknown
from pnpbench.execution.compute import explain
from pnpbench.execution.machine import open_device
from pnpbench.registry import Registered, Registry, load_registry

COLUMNS = ["kind", "name", "rule", "status", "message"]


def check(
    names: str | Iterable[str | Path] = (),
    *,
    device: str = "auto",
    plugins: Iterable[str | Path] = (),
) -> pd.DataFrame:
    """Test components, or those of plugin files, at their defaults. Returns a row a rule."""
    given = [names] if isinstance(names, str) else [str(name) for name in names]
    wanted = {name.lower() for name in given if not name.endswith(".py")}
    registry = load_registry([*plugins, *(name for name in given if name.endswith(".py"))])
    entries = [entry for entry in registry.entries if entry.cls.kind != "recipe"]
    known = {entry.cls.name for entry in entries}
    if (strangers := wanted - known) and not registry.broken:
        raise InputError(unknown("component", min(strangers), known))
    if wanted:
        entries = [entry for entry in entries if entry.cls.name in wanted]
    elif registry.files:
        entries = [entry for entry in entries if entry.plugin.endswith(".py")]
    where = open_device(device)
    rows: list[Any] = [
        ("plugin", plugin, "import", "failed", why)
        for plugin, why in registry.broken.items()
        if strangers or not wanted
    ]
    for entry in entries:
        rows += [
            (entry.cls.kind, entry.cls.name, *row) for row in _findings(entry, registry, where)
        ]
    if not rows:
        raise InputError("these plugin files register no component: add a pnpbench_* hook")
    return pd.DataFrame(rows, columns=COLUMNS)


def _findings(
    entry: Registered, registry: Registry, device: torch.device
) -> Iterator[tuple[str, str, str]]:
    if required := [key for key, field in entry.cls.model_fields.items() if field.is_required()]:
        yield "defaults", "skipped", f"{required[0]} has no default"
        return
    component = entry.cls()
    if reason := component.unavailable():
        yield "available", "skipped", reason
        return
    for name, rule in rules_for(component, registry, device):
        try:
            with torch.no_grad():
                rule()
        except Unavailable as error:
            yield name, "skipped", str(error)
            return
        except Exception as error:
            yield name, "failed", str(error) if isinstance(error, Breach) else explain(error)
            if name == "shapes":  # the other rules would only repeat it
                return
        else:
            yield name, "passed", ""
