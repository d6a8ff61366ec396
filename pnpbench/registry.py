"""From entry points and plugin files to named component classes."""

import importlib.util
import inspect
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache, partial
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

import pluggy

from pnpbench import hookspecs
from pnpbench.errors import InputError, unknown
from pnpbench.io.hashing import file_digest
from pnpbench.model.component import Component
from pnpbench.model.dataset import Dataset
from pnpbench.model.denoiser import Denoiser
from pnpbench.model.method import Baseline, Method
from pnpbench.model.metric import Metric
from pnpbench.model.operator import Operator
from pnpbench.model.recipe import Recipe
from pnpbench.model.sampler import Sampler

KINDS: tuple[Any, ...] = (Operator, Denoiser, Sampler, Baseline, Dataset, Metric, Recipe)
HOOKS = {f"pnpbench_{base.kind}s": base for base in KINDS}
_NAME = re.compile(r"[a-z0-9][a-z0-9._+-]*")


@dataclass(frozen=True)
class Entry:
    cls: type[Component]
    plugin: str
    version: str | None


@dataclass
class Registry:
    files: tuple[Path, ...] = ()
    entries: list[Entry] = field(default_factory=list)
    broken: dict[str, str] = field(default_factory=dict)
    """Why each plugin that could not be loaded is left out."""

    def of(self, base: Any) -> dict[str, Any]:
        """The classes of one kind, by name."""
        return {entry.cls.name: entry.cls for entry in self.entries if issubclass(entry.cls, base)}

    def get(self, base: Any, name: object, where: str) -> Any:
        classes = self.of(base)
        if isinstance(name, str) and name.strip().lower() in classes:
            return classes[name.strip().lower()]
        lost = "".join(
            f"\nPlugin {plugin} is disabled: {why}" for plugin, why in self.broken.items()
        )
        raise InputError(f"{where}: {unknown(base.kind, str(name), classes)}{lost}")

    def entry(self, cls: type[Component]) -> Entry:
        return next(entry for entry in self.entries if entry.cls is cls)

    def add(self, entry: Entry, base: Any) -> None:
        cls = entry.cls
        where = f"plugin {entry.plugin}: pnpbench_{base.kind}s returned {cls!r}"
        if not (isinstance(cls, type) and issubclass(cls, base)):
            raise InputError(f"{where}, which is not a subclass of pnpbench.{base.__name__}")
        if not _NAME.fullmatch(str(getattr(cls, "name", ""))):
            raise InputError(f"{where}, which needs a lower-case name such as `name = 'my-idea'`")
        if inspect.isabstract(cls):
            raise InputError(f"{where}, which lacks {', '.join(sorted(cls.__abstractmethods__))}")
        if rival := self.of(Method if issubclass(base, Method) else base).get(cls.name):
            raise InputError(
                f"the {base.kind} name {cls.name!r} is registered twice, by the plugins "
                f"{self.entry(rival).plugin} and {entry.plugin}: rename or remove one"
            )
        self.entries.append(entry)


def load_registry(files: Iterable[str | Path] = ()) -> Registry:
    """The installed plugins' components, and those of `files`."""
    paths = tuple(dict.fromkeys(Path(file).resolve() for file in files))
    for path in paths:
        if not path.is_file() or path.suffix != ".py":
            raise InputError(f"plugin {path} is not an existing .py file")
    return _load(paths, tuple(map(file_digest, paths)))


@lru_cache(maxsize=16)
def _load(files: tuple[Path, ...], _digests: tuple[str, ...]) -> Registry:
    registry = Registry(files)
    manager = pluggy.PluginManager("pnpbench")
    manager.add_hookspecs(hookspecs)
    for name, version, load in _sources(files):
        try:
            module = load()
        except (Exception, SystemExit) as error:
            registry.broken[name] = f"{type(error).__name__}: {error}"
            continue
        _register(manager, module, name)
        try:
            found = [
                (cls, base)
                for hook, base in HOOKS.items()
                for implementation in getattr(manager.hook, hook).get_hookimpls()
                if implementation.plugin is module
                for cls in _listed(implementation.function())
            ]
        except (Exception, SystemExit) as error:
            registry.broken[name] = f"{type(error).__name__}: {error}"
            continue
        for cls, base in found:
            registry.add(Entry(cls, name, version), base)
    return registry


def _listed(returned: Any) -> list[Any]:
    return [returned] if isinstance(returned, type | Component) else list(returned or ())


def _sources(files: tuple[Path, ...]) -> Iterator[tuple[str, str | None, Callable[[], Any]]]:
    for point in sorted(entry_points(group="pnpbench"), key=lambda point: point.value):
        yield point.value, point.dist.version if point.dist else None, point.load
    names = [path.name for path in files]
    for path in files:
        yield path.name if names.count(path.name) == 1 else str(path), None, partial(_import, path)


def _import(path: Path) -> ModuleType:
    name = f"pnpbench_file_{file_digest(path)}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # so that it can import its neighbours
    # Cached bytecode is dated to the second, and could hide a quick edit.
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


def _register(manager: pluggy.PluginManager, module: Any, name: str) -> None:
    for attribute in dir(module):
        marked = manager.parse_hookimpl_opts(module, attribute)
        if marked is not None:
            hook = marked.get("specname") or attribute
            if hook not in HOOKS and not marked.get("optionalhook"):
                raise InputError(f"plugin {name}: {unknown('hook', hook, HOOKS)}")
        elif attribute.startswith("pnpbench_") and inspect.isroutine(getattr(module, attribute)):
            if attribute not in HOOKS:
                raise InputError(f"plugin {name}: {unknown('hook', attribute, HOOKS)}")
            raise InputError(f"plugin {name}: {attribute} lacks the mark @pnpbench.hookimpl")
    try:
        manager.register(module, name)
    except (pluggy.PluginValidationError, ValueError) as error:
        raise InputError(f"plugin {name}: {error}") from error
