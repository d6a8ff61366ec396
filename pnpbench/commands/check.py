"""`pnpbench check`."""

from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd
import torch

from pnpbench.checks.catalogue import rules_for
from pnpbench.checks.rules import Breach
from pnpbench.commands.invocation import listed
from pnpbench.errors import InputError, Unavailable, unknown
from pnpbench.execution.compute import explain
from pnpbench.execution.machine import open_device
from pnpbench.registry import LIVE, Plugin, Registered, Registry, load_registry

COLUMNS = ["kind", "name", "rule", "status", "message"]


def check(
    names: Plugin | Iterable[Plugin] = (),
    *,
    device: str = "auto",
    plugins: Iterable[Plugin] = (),
) -> pd.DataFrame:
    """Test components by name or class, or those of plugin files, at their defaults.

    Returns a row for each rule.
    """
    given: list[Any] = [name if isinstance(name, type) else str(name) for name in listed(names)]
    files = [name for name in given if isinstance(name, type) or name.endswith(".py")]
    registry = load_registry([*listed(plugins), *files])
    wanted = {name.lower() for name in given if isinstance(name, str) and name not in files}
    wanted |= {cls.name for cls in given if not isinstance(cls, str)}
    entries = [entry for entry in registry.entries if entry.cls.kind != "recipe"]
    known = {entry.cls.name for entry in entries}
    if (strangers := wanted - known) and not registry.broken:
        raise InputError(unknown("component", min(strangers), known))
    if wanted:
        entries = [entry for entry in entries if entry.cls.name in wanted]
    elif registry.files or registry.live:
        entries = [e for e in entries if e.plugin.endswith(".py") or e.plugin == LIVE]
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
