"""`pnpbench report`."""

import shutil
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from pnpbench.errors import InputError
from pnpbench.io.atomic import replacing
from pnpbench.report.page import write_page
from pnpbench.report.ranking import best_attempts
from pnpbench.store import parquet
from pnpbench.store.arrays import inside
from pnpbench.store.folder import Store


def write_report(
    folders: str | Path | Iterable[str | Path],
    out: str | Path | None = None,
    *,
    public: bool = False,
) -> Path:
    """Merge results folders into `out`, write the leaderboard there, and return its index.html.

    A folder with no results of its own stands for its subfolders. With `public`, only the page
    is written, and it shows pictures of shareable datasets alone.
    """
    given = [Path(folders)] if isinstance(folders, str | Path) else [Path(f) for f in folders]
    if out is None and len(given) != 1:
        raise InputError("give --out, the folder for the merged results")
    target = Store(Path(out) if out is not None else _folder(given[0]))
    sources = [source for folder in given for source in _sources(_folder(folder))]
    if not public and _holds_results(target.folder):
        sources.append(target.folder)
    stored = {
        source: Store(source).read() for source in dict.fromkeys(s.resolve() for s in sources)
    }
    frames = [
        part["results"].to_pandas().assign(folder=str(source)) for source, part in stored.items()
    ]
    rows = best_attempts(pd.concat(frames, ignore_index=True), ["cell"])
    if rows.empty:
        raise InputError(f"{given[0]} holds no rows")
    merged = parquet.join(
        parquet.split(part, rows.loc[rows["folder"] == str(source), "cell"].tolist())[0]
        for source, part in stored.items()
    )
    # A folder of results folders keeps no copy of its own, which would go stale.
    if out is not None and not public and list(stored) != [target.folder.resolve()]:
        _copy_arrays(rows, target.folder)
        target.absorb(merged)
    return write_page(
        rows, merged["curves"].to_pandas(), merged["acf"].to_pandas(), target.folder, public
    )


def _folder(path: Path) -> Path:
    return path.parent if path.name == "results.parquet" else path


def _holds_results(folder: Path) -> bool:
    return (folder / "results.parquet").is_file() or any(folder.glob("pending/*.json"))


def _sources(folder: Path) -> list[Path]:
    if _holds_results(folder):
        return [folder]
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder")
    inner = [path for path in sorted(folder.iterdir()) if not path.name.endswith("-tuning")]
    if found := [path for path in inner if _holds_results(path)]:
        return found
    raise InputError(f"{folder} holds no results.parquet, nor does a folder in it")


def _copy_arrays(rows: pd.DataFrame, target: Path) -> None:
    for folder, *names in rows[["folder", "arrays", "inputs"]].values:
        for name in names:
            if source := inside(Path(folder), name):
                copy = target / source.relative_to(Path(folder))
                if copy.suffix == ".npz" and not copy.exists():
                    with replacing(copy) as scratch:
                        shutil.copyfile(source, scratch)
