"""Importing plugins, and calling their hooks through pluggy."""

import importlib.util
import inspect
import sys
from collections.abc import Callable, Generator, Iterable, Iterator
from functools import partial
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import pluggy
from pydantic import BaseModel

from pnpbench import hookspecs
from pnpbench.errors import InputError, unknown
from pnpbench.io.hashing import file_digest

HOOKS = [name for name in vars(hookspecs) if name.startswith("pnpbench_")]


class Offer(NamedTuple):
    """Something that a hook returned, not yet checked."""

    hook: str
    value: Any
    plugin: str


class _Broken(Exception):
    """A hook raised. Its plugin is disabled, and the hooks are asked again without it."""


class Plugins:
    def __init__(self, files: tuple[Path, ...]) -> None:
        self.broken: dict[str, str] = {}
        self.versions: dict[str, str | None] = {}
        self.builtin = {
            point.value
            for point in entry_points(group="pnpbench")
            if point.dist and point.dist.name == "pnpbench"
        }
        self._manager = pluggy.PluginManager("pnpbench")
        self._manager.add_hookspecs(hookspecs)
        self._offered_by: dict[int, str] = {}
        modules = {}
        for name, version, load in _sources(files):
            self.versions[name] = version
            try:
                modules[name] = load()
            except (Exception, SystemExit) as error:
                self.broken[name] = f"{type(error).__name__}: {error}"
        for name, module in reversed(modules.items()):  # pluggy calls the last one first
            _register(self._manager, module, name)
        for hook in HOOKS:
            for implementation in getattr(self._manager.hook, hook).get_hookimpls():
                wraps = implementation.wrapper or implementation.hookwrapper
                guard = self._guard_wrapper if wraps else self._guard
                implementation.function = guard(implementation.function, implementation.plugin_name)

    def offers(self) -> list[Offer]:
        while True:
            try:
                return [offer for hook in HOOKS for offer in self._call(hook)]
            except _Broken as error:
                self._manager.unregister(name=str(error))

    def _call(self, hook: str) -> Iterator[Offer]:
        """A wrapper sees a list for each plugin, and may return that or one flat list."""
        caller = getattr(self._manager.hook, hook)
        owners = [implementation.plugin_name for implementation in caller.get_hookimpls()]
        for part in _listed(caller()):
            for value in _listed(part):
                yield Offer(
                    hook, value, self._offered_by.get(id(value)) or self._home(value, owners)
                )

    def _home(self, value: Any, owners: list[str]) -> str:
        """Of what a wrapper added: the plugin that defines it, or else the outermost."""
        module = sys.modules.get(getattr(value, "__module__", ""))
        return (module and self._manager.get_name(module)) or owners[-1]

    def _guard(self, function: Callable[[], Any], plugin: str) -> Callable[[], list[Any]]:
        """Each hook is called once, however often it is asked."""
        returned: list[list[Any]] = []

        def guarded() -> list[Any]:
            if not returned:
                try:
                    returned.append(_listed(function()))
                except (Exception, SystemExit) as error:
                    raise self._disable(plugin, error) from None
            for value in returned[0]:
                self._offered_by.setdefault(id(value), plugin)
            return list(returned[0])

        return guarded

    def _guard_wrapper(self, function: Callable[[], Any], plugin: str) -> Callable[[], Any]:
        def guarded() -> Generator[None, Any, Any]:
            try:
                return (yield from function())
            except _Broken:
                raise
            except (Exception, SystemExit) as error:
                raise self._disable(plugin, error) from None

        return guarded

    def _disable(self, plugin: str, error: BaseException) -> _Broken:
        self.broken[plugin] = f"{type(error).__name__}: {error}"
        return _Broken(plugin)


def _listed(returned: Any) -> list[Any]:
    many = isinstance(returned, Iterable) and not isinstance(returned, type | str | BaseModel)
    return list(returned) if many else [] if returned is None else [returned]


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
