"""`pnpbench train`."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pnpbench.commands.console import progress_bars
from pnpbench.errors import InputError
from pnpbench.execution.machine import open_device
from pnpbench.leaks import named, refuse_leaks, reserved_images
from pnpbench.model.recipe import Recipe, Trained
from pnpbench.registry import load_registry


def train(
    recipe: str,
    out: str | Path = "training",
    *,
    minutes: float | None = None,
    device: str = "auto",
    overrides: Mapping[str, Any] | None = None,
    plugins: Iterable[str | Path] = (),
    progress: bool = False,
) -> Trained:
    """Train until the recipe's steps are done or `minutes` have passed; call again to carry on."""
    if minutes is not None and not minutes > 0:
        raise InputError("--minutes must be positive")
    registry = load_registry(plugins)
    cls = registry.get(Recipe, recipe, "train")
    settings: Recipe = cls.parse(overrides or {}, cls.name)
    if reserved := reserved_images(registry):
        for dataset in settings.training_sets():
            refuse_leaks(named(dataset, dataset.images()), reserved, "trained")
    with progress_bars(progress) as bars:
        bar = bars.add_task(cls.name, total=None)
        return settings.train(
            Path(out),
            60 * minutes if minutes else math.inf,
            open_device(device),
            lambda step, steps: bars.update(bar, completed=step, total=steps),
        )
