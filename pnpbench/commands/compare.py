"""`pnpbench compare`."""

from pathlib import Path
from typing import Any

import pandas as pd

from pnpbench.commands.published import published, published_folders
from pnpbench.commands.sources import Folders, as_paths, sources
from pnpbench.errors import InputError
from pnpbench.report.pairs import compare_names
from pnpbench.store.folder import Store

DEFAULT_TASK = "standard"


def compare(a: str, b: str, folders: Folders = (), *, metric: str = "psnr") -> dict[str, Any]:
    """Compare two methods on their common problems, pooled by image.

    Each is a method's name, which means its best entry by `metric`, or an entry's label. The name
    of a published task can stand for a folder, and with no folder the rows are the published
    `standard`. The result has `gap` (a − b), its 95% interval from `low` to `high`, the `wins` of
    `a` among the `units`, and the two-sided sign test's `p_value`, with no correction.
    """
    given, tasks = as_paths(folders), published_folders()
    if not given and DEFAULT_TASK not in tasks:
        raise InputError(
            f"the task {DEFAULT_TASK!r} has no published rows here, so name a results folder or a "
            f"published task: {', '.join(tasks) or 'there is none'}"
        )
    frames = [frame for path in given for frame in _read(path)] or [published(DEFAULT_TASK)]
    rows = pd.concat(frames, ignore_index=True)
    if rows.empty:
        raise InputError(f"{given[0] if given else DEFAULT_TASK} holds no rows")
    return compare_names(rows, a, b, metric.lower() if metric not in rows else metric)


def _read(path: Path) -> list[pd.DataFrame]:
    if not path.exists() and str(path) in published_folders():
        return [published(str(path))]
    return [Store(source).read()["results"].to_pandas() for source in sources(path)]
