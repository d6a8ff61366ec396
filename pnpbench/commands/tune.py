"""`pnpbench tune`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from pnpbench.commands.console import log
from pnpbench.commands.invocation import default_out, open_task
from pnpbench.errors import InputError
from pnpbench.execution.executors import open_executor
from pnpbench.store.folder import Store
from pnpbench.task.selection import Selection
from pnpbench.task.tuned import record_tuned, tuned_path
from pnpbench.tuning.trials import Bench
from pnpbench.tuning.tuner import Tuner, targets
from pnpbench.tuning.validation import refuse_test_images, stand_ins

_ONLY_KEYS = ("operator", "kernel", "alpha", "method", "denoiser")


def tune(
    task: str | Path,
    out: str | Path | None = None,
    *,
    trials: int | None = None,
    jobs: int = 1,
    device: str = "auto",
    scheduler: str | None = None,
    only: Mapping[str, Any] | None = None,
    overrides: Mapping[str, Any] | None = None,
    methods: Iterable[str] = (),
    plugins: Iterable[str | Path] = (),
    timeout: float | None = None,
) -> pd.DataFrame:
    """Search each method's settings for the best validation PSNR, and return the choices.

    They are written beside the task file, to NAME.tuned.toml, which `run` then reads. Trials
    are stored under `out`, so an interrupted search carries on.
    """
    if trials is not None and trials < 1:
        raise InputError("--trials must be at least 1")
    selection = Selection.parse(only or {}, "--only", _ONLY_KEYS)
    loaded, _ = open_task(task, overrides, methods, plugins, selection)
    loaded = replace(loaded, metrics=[metric for metric in loaded.metrics if metric.name == "psnr"])
    validation = {repr(v): v for dataset in loaded.datasets for v in stand_ins(loaded, dataset)}
    refuse_test_images(loaded, list(validation.values()))
    store = Store(Path(out or f"{default_out(task)}-tuning"))
    found: dict[str, dict[str, Any]] = {}
    with open_executor(jobs, scheduler, device, loaded.registry.files, timeout) as executor:
        tuner = Tuner(loaded, Bench(store, executor, device), trials or loaded.header.trials)
        for target in targets(loaded, selection):
            for entry in tuner.tune(target):
                record_tuned(tuned_path(loaded.path), entry)
                found[repr(entry.key())] = entry.model_dump()
            store.merge()
    if not found:
        raise InputError("nothing was tuned: no chosen method has a free parameter and can run")
    log.info("Wrote %s.", tuned_path(loaded.path))
    return pd.DataFrame(list(found.values()))
