"""An entry's mean curve. Every point of it is a mean over all of the entry's cells."""

import numpy as np
import pandas as pd


def mean_curve(points: pd.DataFrame, cells: int, y: str) -> pd.DataFrame:
    """`nfe`, `seconds` and `y`, from the points of one entry, which has so many cells."""
    columns = ["nfe", "seconds", y]
    values = np.column_stack([points[name].to_numpy(float) for name in columns])
    known = ~np.isnan(values[:, 2])
    values, owners = values[known], pd.factorize(points["cell"].to_numpy()[known])[0]
    sizes = np.bincount(owners)
    if len(sizes) < cells:
        return pd.DataFrame(values[:0], columns=columns)
    each = np.split(values[np.lexsort((values[:, 0], owners))], sizes.cumsum()[:-1])
    if len(set(sizes)) > 1:
        # Settings that differ by α give curves of different lengths. One that ends stays level.
        grid = np.unique(values[:, 0])
        grid = grid[grid >= max(own[0, 0] for own in each)]
        each = [np.column_stack([np.interp(grid, own[:, 0], v) for v in own.T]) for own in each]
    return pd.DataFrame(np.mean(each, axis=0), columns=columns)
