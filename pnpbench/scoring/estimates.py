"""The metrics of one estimate."""

import math
from collections.abc import Iterable

from torch import Tensor

from pnpbench.model.metric import Metric

Point = dict[str, float | None]
# Format 1 left these names free for plugins' metrics, which keep working under a prefix.
LATER_COLUMNS = {
    *("crps", "crps_1", "crps_4", "crps_16", "coverage_90_4", "coverage_90_16"),
    *("spread_error_1", "spread_error_4", "spread_error_16", "rhat_median"),
    *("ess_median", "ess_low", "ess_median_per_knfe", "ess_low_per_knfe", "gflop", "gflop_note"),
    *("group", "format", "precision", "measured", "board_size"),
}


def metric_column(name: str) -> str:
    return f"metric_{name}" if name in LATER_COLUMNS else name


def scores(metrics: Iterable[Metric], truth: Tensor, estimate: Tensor) -> Point:
    """Every metric of a C×H×W estimate, clamped to the box."""
    values = {m.name: float(m.score(estimate.clamp(0, 1)[None], truth.clone())[0]) for m in metrics}
    return {metric_column(name): v if math.isfinite(v) else None for name, v in values.items()}
