"""The three Parquet tables of a results folder, as one value."""

from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pnpbench.errors import InputError
from pnpbench.io.atomic import replacing
from pnpbench.store.schema import FORMAT_VERSION, TABLES, VERSION_KEY
from pnpbench.task.labels import metric_column

Tables = dict[str, pa.Table]
_KEPT = "It is left as it is. Put back a copy from a backup or from git, or else move it away"
_ADVICE = {
    "results": f"{_KEPT} and run the task again, which computes its cells anew",
    "curves": f"{_KEPT}: every row is kept, and only its curves are lost",
    "acf": f"{_KEPT}: every row is kept, and only its autocorrelation plots are lost",
}


def from_rows(name: str, rows: list[dict[str, Any]]) -> pa.Table:
    """Columns beyond the schema are plugins' metrics."""
    schema = TABLES[name]
    for key in sorted({key for row in rows for key in row} - set(schema.names)):
        schema = schema.append(pa.field(key, pa.float64()))
    return pa.Table.from_pylist(rows, schema)


def read_tables(folder: Path) -> Tables:
    return {name: _read(folder / f"{name}.parquet", name) for name in TABLES}


def _read(path: Path, name: str) -> pa.Table:
    empty = TABLES[name].empty_table()
    if not path.exists():
        return empty
    try:
        table = pq.ParquetFile(path).read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} is damaged ({error}). {_ADVICE[name]}") from error
    version = (table.schema.metadata or {}).get(VERSION_KEY)
    if version is None:
        raise InputError(f"{path} was not written by pnpbench: it has no format version")
    check_version(int(version), path)
    if int(version) < FORMAT_VERSION:
        table = _upgraded(table, int(version))
    return pa.concat_tables([empty, table], promote_options="permissive")


def _upgraded(table: pa.Table, version: int) -> pa.Table:
    # A plugin's metric may have had the name of a later column.
    table = table.rename_columns(
        [metric_column(f.name, version) if f.type == pa.float64() else f.name for f in table.schema]
    )
    if "code_hash" in table.column_names:  # it was the hash of the source
        table = table.append_column("source_hash", table["code_hash"])
    return table


def check_version(version: int, path: Path) -> None:
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format {version}, from a newer pnpbench: upgrade to read it")


def write_tables(folder: Path, tables: Tables) -> None:
    for name in TABLES:
        stamped = tables[name].replace_schema_metadata({VERSION_KEY: str(FORMAT_VERSION)})
        with replacing(folder / f"{name}.parquet") as scratch:
            pq.write_table(stamped, scratch, compression="zstd")


def split(tables: Tables, cells: Collection[str]) -> tuple[Tables, Tables]:
    """The rows of `cells`, and the others."""
    wanted = pa.array(list(cells), pa.string())
    masks = {name: pc.is_in(table["cell"], wanted) for name, table in tables.items()}
    return (
        {name: table.filter(masks[name]) for name, table in tables.items()},
        {name: table.filter(pc.invert(masks[name])) for name, table in tables.items()},
    )


def join(parts: Iterable[Tables]) -> Tables:
    parts = list(parts)
    return {
        name: pa.concat_tables([part[name] for part in parts], promote_options="permissive")
        for name in TABLES
    }


def upsert(old: Tables, new: Tables) -> Tables:
    return join([split(old, new["results"]["cell"].to_pylist())[1], new])
