"""A results folder. A finished cell goes at once to a small file under pending/, and from time
to time those are merged into the Parquet tables. Every write is atomic, and merges take a lock.
"""

import json
import time
from collections.abc import Collection, Mapping
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from pnpbench.errors import InputError
from pnpbench.io.atomic import replacing, write_text
from pnpbench.runner import tables
from pnpbench.runner.cell import Cell, Outcome, Row
from pnpbench.runner.schema import FORMAT_VERSION, TABLES
from pnpbench.runner.tables import Tables

DONE = ("ok", "diverged")
MERGE_SHARE = 0.02  # of the run's time, which keeps bookkeeping linear in the cells


class Store:
    def __init__(self, folder: Path) -> None:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file, and results need a folder")
        self.folder = folder
        self._next_merge = 0.0

    def checkpoint(self, cell: str) -> Path:
        return self.folder.absolute() / "checkpoints" / f"{cell}.checkpoint"

    def read(self) -> Tables:
        """Every stored row, merged or not. Writes nothing, so the folder may be read-only."""
        with self._lock() if (self.folder / "pending").is_dir() else nullcontext():
            return self._current(self._pending())[0]

    def rows(self) -> dict[str, Row]:
        return {row["cell"]: row for row in self.read()["results"].to_pylist()}

    def add(self, cell: Cell, outcome: Outcome, replaces: Collection[str] = ()) -> None:
        row = outcome.row
        if outcome.arrays:
            row["arrays"] = f"arrays/{cell.id}.npz"
            row["inputs"] = f"arrays/problem-{row['problem']}.npz"
            self._save(row["arrays"], outcome.arrays)
            if not (self.folder / row["inputs"]).exists():
                self._save(row["inputs"], {"truth": cell.image.pixels, "counts": outcome.counts})
        record = {
            "format": FORMAT_VERSION,
            "results": [row],
            "curves": [{"cell": cell.id, **point} for point in outcome.curve],
            "acf": [{"cell": cell.id, **point} for point in outcome.acf],
            "replaces": list(replaces),
        }
        write_text(self.folder / "pending" / f"{cell.id}.json", json.dumps(record))
        if row["status"] in DONE:
            self.checkpoint(cell.id).unlink(missing_ok=True)
        if time.monotonic() >= self._next_merge:
            self.merge()

    def merge(self, updates: Mapping[str, Row] | None = None) -> None:
        """Fold pending cells into the tables, and change the given columns of the given cells."""
        start = time.monotonic()
        self.folder.mkdir(parents=True, exist_ok=True)
        with self._lock():
            pending = self._pending()
            if not pending and not updates:
                return
            current, superseded = self._current(pending)
            if updates:
                rows = [
                    row | updates.get(row["cell"], {}) for row in current["results"].to_pylist()
                ]
                current["results"] = tables.from_rows("results", rows)
            self._archive(superseded)
            tables.write_tables(self.folder, current)
            for path in pending:
                path.unlink()
        self._next_merge = time.monotonic() + (time.monotonic() - start) / MERGE_SHARE

    def absorb(self, rows: Tables) -> None:
        """Take in rows from other folders."""
        self.merge()
        with self._lock():
            tables.write_tables(self.folder, tables.upsert(tables.read_tables(self.folder), rows))

    def _lock(self) -> Any:
        with suppress(OSError):  # a folder that we cannot write to has no merges of ours to race
            (self.folder / ".lock").touch()
            return FileLock(self.folder / ".lock")
        return nullcontext()

    def _pending(self) -> dict[Path, Row]:
        records = {}
        for path in sorted(
            (self.folder / "pending").glob("*.json"), key=lambda p: p.stat().st_mtime
        ):
            try:
                records[path] = json.loads(path.read_bytes())
            except ValueError as error:
                raise InputError(
                    f"{path} is damaged: remove it to compute its cell again"
                ) from error
            tables.check_version(records[path]["format"], path)
        return records

    def _current(self, pending: dict[Path, Row]) -> tuple[Tables, Tables]:
        """The live rows, and those that pending cells replace."""
        stored = tables.read_tables(self.folder)
        statuses = zip(
            *(stored["results"][key].to_pylist() for key in ("cell", "status")), strict=True
        )
        done = {cell for cell, status in statuses if status in DONE}
        # Another run's failure never displaces a finished cell.
        records = [
            record
            for record in pending.values()
            if record["results"][0]["status"] in DONE or record["results"][0]["cell"] not in done
        ]
        new = {
            name: tables.from_rows(name, [row for record in records for row in record[name]])
            for name in TABLES
        }
        replaced: set[str] = set()
        for record in records:
            replaced.update(record["replaces"])
            replaced.discard(record["results"][0]["cell"])
        superseded, current = tables.split(tables.upsert(stored, new), replaced)
        return current, superseded

    def _archive(self, superseded: Tables) -> None:
        """Replaced rows move to superseded/, itself a results folder."""
        if not len(superseded["results"]):
            return
        archive = self.folder / "superseded"
        tables.write_tables(archive, tables.upsert(tables.read_tables(archive), superseded))
        (archive / "arrays").mkdir(exist_ok=True)
        for cell in superseded["results"]["cell"].to_pylist():
            name = Path(f"{cell}.npz").name
            with suppress(FileNotFoundError):
                (self.folder / "arrays" / name).replace(archive / "arrays" / name)

    def _save(self, name: str, arrays: Mapping[str, Any]) -> None:
        with replacing(self.folder / name) as scratch, scratch.open("wb") as stream:
            np.savez(stream, **arrays)


def load_arrays(folder: Path, name: object) -> dict[str, np.ndarray] | None:
    """The arrays that a row names, if they are whole and inside its folder."""
    path = inside(folder, name)
    if path is None:
        return None
    try:
        with path.open("rb") as stream, np.load(stream) as file:
            return dict(file)
    except Exception:  # zipfile and numpy have many errors for a damaged file
        return None


def inside(folder: Path, name: object) -> Path | None:
    """Rows may come from other people, so a path that leaves the folder is ignored."""
    if not isinstance(name, str):
        return None
    path = (folder / name).resolve()
    return path if path.is_relative_to(folder.resolve()) and path.is_file() else None
