"""`pnpbench fetch`."""

from collections.abc import Iterable
from pathlib import Path

from pnpbench.commands.console import progress_bars
from pnpbench.errors import InputError, Unavailable, unknown
from pnpbench.io.assets import Asset
from pnpbench.model.component import Component
from pnpbench.registry import Registry, load_registry
from pnpbench.task.file import shipped_tasks
from pnpbench.task.loading import load_task
from pnpbench.task.selection import Selection

EVERYTHING = "all"


def fetch(
    names: str | Iterable[str], *, plugins: Iterable[str | Path] = (), progress: bool = False
) -> list[Path]:
    """Download and check the files of components or tasks, or of `all`; return their paths."""
    registry = load_registry(plugins)
    names = [names] if isinstance(names, str) else names
    assets = dict.fromkeys(asset for name in names for asset in _assets(name, registry))
    with progress_bars(progress) as bars:
        return [asset.fetch() for asset in bars.track(assets, description="Fetching")]


def _assets(name: str, registry: Registry) -> list[Asset]:
    classes = [entry.cls for entry in registry.entries if entry.cls.kind != "recipe"]
    named = [cls for cls in classes if name.lower() in (cls.name, EVERYTHING)]
    assets = [asset for cls in named for asset in cls.assets()]
    if name.lower() in shipped_tasks() or Path(name).is_file():
        # No method is going to run, so a file that only the user has may still be missing.
        task = load_task(name, registry, only=Selection({"method": frozenset()}))
        used: list[Component] = [*task.datasets, *task.metrics]
        used += [choice.component for choice in task.operators]
        for choice in task.methods:
            used += [choice.component, *([choice.denoiser] if choice.denoiser else [])]
        return assets + [asset for component in used for asset in component.assets()]
    if not named:
        known = {EVERYTHING, *shipped_tasks(), *(cls.name for cls in classes if cls.assets())}
        raise InputError(unknown("component or task", name, known))
    if not assets and "weights" in named[0].model_fields and (why := named[0]().unavailable()):
        raise Unavailable(why)
    return assets
