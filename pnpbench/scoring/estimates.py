"""The metrics of one estimate."""

import math
from collections.abc import Iterable

from torch import Tensor

from pnpbench.model.metric import Metric
from pnpbench.task.labels import metric_column

Point = dict[str, float | None]


def scores(metrics: Iterable[Metric], truth: Tensor, estimate: Tensor) -> Point:
    """Every metric of a C×H×W estimate, clamped to the box."""
    values = {m.name: float(m.score(estimate.clamp(0, 1)[None], truth.clone())[0]) for m in metrics}
    return {metric_column(name): v if math.isfinite(v) else None for name, v in values.items()}
