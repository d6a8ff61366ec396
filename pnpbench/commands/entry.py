"""What a plugin enters in the benchmark, and the task files that run it alone."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import tomli_w

from pnpbench.errors import InputError
from pnpbench.io.atomic import write_bytes, write_text
from pnpbench.model.denoiser import Denoiser
from pnpbench.model.method import Method
from pnpbench.model.sampler import Sampler
from pnpbench.registry import LIVE, Registry
from pnpbench.report.roster import STANDARD
from pnpbench.task.file import as_tables, read_toml, shipped_folder

_HEADING = "# Written by `pnpbench submit`, which writes it again at each call.\n"
# Pictures and arrays of the test images may not be passed on.
_NOT_FOR_A_PULL_REQUEST = (
    *("arrays/", "checkpoints/", "pending/", "superseded/", ".lock", ".tuned.lock"),
    *("__pycache__/", "/boards/", "/gallery/", "/figures/", "/paper/", "/index.html"),
)


def shipped(task: str) -> dict[str, Any]:
    document = read_toml(shipped_folder() / f"{task}.toml")
    return document | {"methods": as_tables(document["methods"], task)}


@dataclass(frozen=True)
class Entry:
    method: type[Method]
    denoiser: str | None
    own_names: list[str]
    """Of those two, what the plugin brings."""
    files: tuple[Path, ...]

    @classmethod
    def of(cls, registry: Registry, method: str | None, denoiser: str | None) -> Self:
        """A plugin that brings only a denoiser enters it in the first method of the task."""
        for plugin, why in registry.broken.items():
            if plugin.endswith(".py"):
                raise InputError(f"the plugin {plugin} cannot be loaded: {why}")
        own = [e.cls for e in registry.entries if e.plugin == LIVE or e.plugin.endswith(".py")]
        methods, denoisers = (
            [c.name for c in own if issubclass(c, base)] for base in (Method, Denoiser)
        )
        if not (method or methods) and denoisers:
            method = shipped(STANDARD)["methods"][0]["name"]
            denoiser = denoiser or _only(denoisers, "denoiser")
        chosen = registry.get(Method, method or _only(methods, "method"), "--method")
        if chosen not in own and denoisers:
            denoiser = denoiser or _only(denoisers, "denoiser")
        denoiser = denoiser and registry.get(Denoiser, denoiser, "--denoiser").name
        names = [
            c.name for c in own if c.name in (chosen.name, denoiser or chosen.default_denoiser)
        ]
        if not names:
            raise InputError(f"{chosen.name} is not from this plugin, whose methods are {methods}")
        return cls(chosen, denoiser, names, registry.files)

    def __str__(self) -> str:
        return self.method.name + (f" + {self.denoiser}" if self.denoiser else "")

    @property
    def samples(self) -> bool:
        """Whether it brings a sampler. A known posterior has a denoiser of its own."""
        return issubclass(self.method, Sampler) and self.method.name in self.own_names

    def write_tasks(self, folder: Path) -> tuple[Path, Path | None]:
        """The shipped tasks with this entry for their methods, beside a copy of the plugin."""
        standard, exact = shipped(STANDARD), shipped("exact")
        table = self._table(standard) | ({"denoiser": self.denoiser} if self.denoiser else {})
        documents = {STANDARD: standard | {"methods": [table]}}
        if self.samples:
            usual = self._table(exact)
            tuned = {k: v for k, v in usual.items() if k != "samples"}
            tuned["tuned_for"] = f"{STANDARD}.toml"
            documents["exact"] = exact | {"methods": [usual, tuned]}
        texts = {f"{name}.toml": _HEADING + tomli_w.dumps(one) for name, one in documents.items()}
        texts[".gitignore"] = "\n".join([_HEADING.strip(), *_NOT_FOR_A_PULL_REQUEST, ""])
        self._refuse_another_folder(folder)
        for name, text in texts.items():
            write_text(folder / name, text)
        for file in self.files:
            if file.parent != folder.resolve():
                write_bytes(folder / file.name, file.read_bytes())
        return folder / f"{STANDARD}.toml", folder / "exact.toml" if self.samples else None

    def _table(self, document: dict[str, Any]) -> dict[str, Any]:
        """With the budget of the task's first method."""
        first = document["methods"][0]
        fields = self.method.model_fields if issubclass(self.method, Sampler) else ()
        return {k: v for k, v in first.items() if k in (*fields, "when")} | {
            "name": self.method.name
        }

    def _refuse_another_folder(self, folder: Path) -> None:
        """Only an empty folder, or one that holds this entry, has nothing to lose."""
        task = folder / f"{STANDARD}.toml"
        if folder.is_file():
            raise InputError(f"{folder} is a file, and --out needs a folder")
        if task.is_file() and task.read_bytes().startswith(_HEADING.encode()):
            (held,) = read_toml(task)["methods"]
            if (held["name"], held.get("denoiser")) != (self.method.name, self.denoiser):
                raise InputError(f"{folder} holds the entry of {held['name']}: give another --out")
        elif folder.is_dir() and (
            others := {p.resolve() for p in folder.iterdir()} - set(self.files)
        ):
            raise InputError(
                f"{folder} already holds {min(others).name}: give a new or empty folder as --out"
            )


def _only(names: list[str], kind: str) -> str:
    if len(names) != 1:
        found = f"has {', '.join(names)}: choose one with --{kind}" if names else f"has no {kind}"
        raise InputError(f"the plugin {found}")
    return names[0]
