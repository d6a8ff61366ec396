"""`pnpbench restore`."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

from pnpbench.chains.clock import Clock
from pnpbench.chains.loop import Chain
from pnpbench.commands.console import progress_bars
from pnpbench.errors import InputError
from pnpbench.execution.compute import solve
from pnpbench.execution.machine import resolve_device
from pnpbench.execution.setting import build_prior
from pnpbench.io.counts import read_counts
from pnpbench.io.pictures import heat_map, write_float_tiff, write_picture
from pnpbench.model.component import Settings
from pnpbench.model.method import Baseline, Method
from pnpbench.model.operator import Operator
from pnpbench.model.prior import Prior
from pnpbench.model.problem import Problem
from pnpbench.model.sampler import Sampler
from pnpbench.registry import Registry, load_registry
from pnpbench.task.loading import MAX_ALPHA, TableReader
from pnpbench.task.settle import settle, why_not
from pnpbench.task.tuned import TunedSettings

_KERNEL_KEYS = ("index", "size", "std")
_SOURCE = Path("restore")  # stands for the task file: paths are relative to the working folder


class _Camera(Settings):
    alpha: float = Field(gt=0, le=MAX_ALPHA)
    gain: PositiveFloat
    offset: float
    background: NonNegativeFloat
    seed: NonNegativeInt


@torch.no_grad()
def restore(
    counts: str | Path,
    kernel: str | Path,
    alpha: float,
    out: str | Path = "restored",
    *,
    gain: float = 1.0,
    offset: float = 0.0,
    background: float = 0.0,
    edges: str = "open",
    method: str = "latent-langevin",
    overrides: Mapping[str, Any] | None = None,
    seed: int = 0,
    device: str = "auto",
    plugins: Iterable[str | Path] = (),
    progress: bool = False,
) -> dict[str, np.ndarray]:
    """Deblur a file of readings = offset + gain·Poisson(α·Ax + background).

    Writes mean.tif, preview.png and, for a sampler, std.tif, and returns those arrays, C×H×W.
    """
    camera = {
        "alpha": alpha,
        "gain": gain,
        "offset": offset,
        "background": background,
        "seed": seed,
    }
    _Camera.parse(camera, "restore")
    registry, where, settings = (
        load_registry(plugins),
        resolve_device(device),
        dict(overrides or {}),
    )
    shaping = {key: settings.pop(key) for key in _KERNEL_KEYS if key in settings}
    blur = {"kernel": str(kernel), "edges": edges, **shaping}
    operator: Operator = registry.get(Operator, "blur", "restore").parse(blur, "restore")
    measured = read_counts(Path(counts), gain, offset, alpha + background)
    channels, height, width = measured.shape
    operator.check_shape((channels, height, width))
    chosen, prior = _method(
        {**settings, "name": method}, registry, operator, alpha, channels, where, seed
    )
    Path(out).mkdir(parents=True, exist_ok=True)

    top, bottom, left, right = operator.margins()
    scene = operator.build((channels, top + height + bottom, left + width + right), where)
    problem = Problem(torch.tensor(measured, device=where)[None], scene, alpha, background)
    if isinstance(chosen, Sampler):
        with progress_bars(progress) as bars:
            bar = bars.add_task(chosen.name, total=1)
            chain = Chain(chosen, problem, prior, seed)
            recorder = chain.run(progress=lambda share: bars.update(bar, completed=share))
        found = {"mean": recorder.mean().clamp(0, 1), "std": recorder.moments.stds()[1]}
    else:
        assert isinstance(chosen, Baseline)
        found = {"mean": solve(chosen, problem, prior, Clock(where)).clamp(0, 1)}
    seen = (slice(None), slice(top, top + height), slice(left, left + width))
    arrays = {name: values[seen].cpu().numpy() for name, values in found.items()}
    _write(Path(out), (measured - background) / alpha, arrays)
    return arrays


def _method(
    table: dict[str, Any],
    registry: Registry,
    operator: Operator,
    alpha: float,
    channels: int,
    device: torch.device,
    seed: int,
) -> tuple[Method, Prior]:
    reader = TableReader(_SOURCE, registry)
    choice, *others = reader.choices(Method, table)
    if others:
        raise InputError("restore takes one value for each --set")
    method, denoiser = settle(choice, None, operator, alpha, [channels], reader, TunedSettings())
    if reason := why_not(method, denoiser, operator, channels):
        raise InputError(reason + (": give --edges circular" if "fourier" in method.needs else ""))
    return method, build_prior(method, denoiser, channels, device, seed)


def _write(out: Path, measured: np.ndarray, arrays: dict[str, np.ndarray]) -> None:
    for name, values in arrays.items():
        write_float_tiff(out / f"{name}.tif", values)
    panels = [measured, arrays["mean"]]
    if "std" in arrays:
        panels.append(heat_map(arrays["std"], float(np.quantile(arrays["std"], 0.995))))
    else:
        (out / "std.tif").unlink(missing_ok=True)  # an earlier run's would pass for this one's
    in_colour = [np.broadcast_to(panel, (3, *panel.shape[1:])) for panel in panels]
    write_picture(out / "preview.png", np.concatenate(in_colour, 2))
