"""The published rows."""

from pathlib import Path

import pandas as pd

from pnpbench.errors import InputError
from pnpbench.store import parquet

PACKAGE = Path(__file__).parents[1]
SHIPPED = PACKAGE / "published"


def published_folders() -> dict[str, Path]:
    """By task. A wheel holds them, and a checkout has them in leaderboard/."""
    root = SHIPPED if SHIPPED.is_dir() else SHIPPED.parents[1] / "leaderboard"
    folders = (path.parent for path in sorted(root.glob("*/results.parquet")))
    return {folder.name: folder for folder in folders if not folder.name.endswith("-tuning")}


def published(task: str | None = None) -> pd.DataFrame:
    """The published rows of one task, or of all, with the columns of results.parquet."""
    folders = published_folders()
    if task is not None and task.lower() not in folders:
        raise InputError(
            f"the task {task!r} has no published rows. Published: {', '.join(folders) or 'none'}"
        )
    if not folders:
        raise InputError("this installation of pnpbench holds no published rows")
    chosen = folders.values() if task is None else [folders[task.lower()]]
    # Not through a Store, which may write a lock.
    return parquet.join(map(parquet.read_tables, chosen))["results"].to_pandas()
