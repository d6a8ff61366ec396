"""`pnpbench restore`."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal

import numpy as np
import torch

import pnpbench
from pnpbench.commands.console import one_bar
from pnpbench.errors import InputError
from pnpbench.execution.machine import open_device
from pnpbench.io.frames import Frames, read_frames
from pnpbench.model.sampler import Sampler
from pnpbench.registry import load_registry
from pnpbench.restoring import choice, outputs
from pnpbench.restoring.calibration import Camera
from pnpbench.restoring.defects import report_saturation
from pnpbench.restoring.planes import Restorer, distinct_planes, find_cameras
from pnpbench.restoring.readings import Exposure
from pnpbench.task.tuned import TunedSettings

log = logging.getLogger("pnpbench")


@torch.no_grad()
def restore(
    counts: str | Path,
    kernel: str | Path | None = None,
    alpha: float | None = None,
    out: str | Path = "restored",
    *,
    gain: float | Literal["auto"] | None = None,
    offset: float | None = None,
    read_noise: float | None = None,
    noise: str = "auto",
    background: float = 0.0,
    edges: str = "open",
    kernel_as_is: bool = False,
    axes: str | None = None,
    key: str | None = None,
    method: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    seed: int = 0,
    device: str = "auto",
    plugins: Iterable[str | Path] = (),
    progress: bool = False,
) -> dict[str, np.ndarray]:
    """Restore a file of readings = offset + gain·Poisson(α·Ax + background) + read noise.

    Writes the files that docs/restore.md lists, and returns x as `mean` and, for a sampler,
    `std`: C×H×W, or N×C×H×W for a stack.
    """
    camera = {"gain": gain, "offset": offset, "read_noise": read_noise, "noise": noise}
    told = Exposure.parse({"alpha": alpha, "background": background, **camera}, "restore")
    if seed < 0:
        raise InputError(f"restore: seed = {seed} is negative")
    path, folder, settings = Path(counts), Path(out), dict(overrides or {})
    registry, where = load_registry(plugins), open_device(device)
    shaping = {name: settings.pop(name) for name in choice.KERNEL_KEYS if name in settings}
    method = method or choice.usual_method(settings, None not in (kernel, alpha), registry)
    outputs.refuse_overwriting(folder, path, kernel)
    with TemporaryDirectory() as scratch:
        operator, taps = choice.choose_operator(
            kernel, shaping, edges, kernel_as_is, registry, Path(scratch)
        )
        frames = read_frames(path, key, axes)
        planes = distinct_planes(frames, path)
        solvers = choice.Solvers(registry, operator, where, bool(kernel) and edges == "circular")
        solvers.check(method, settings, planes.shape[1:])
        cameras = find_cameras(frames, planes, told, path)
        report_saturation(planes, path)
        folder.mkdir(parents=True, exist_ok=True)
        restorer = Restorer(path, told, solvers, method, settings, taps, seed)
        with one_bar(method, progress) as advance:
            scene, std = restorer.restore_all(planes, cameras, advance)

    assert restorer.last
    used, white = restorer.last, told.alpha or max(restorer.alphas)
    if far := TunedSettings().far_from(used.method, max(restorer.alphas)):
        log.warning("%s, or leave out --method.", far.partition(":")[0])
    sampled = isinstance(used.method, Sampler)
    arrays = _write(folder, frames, cameras, scene, std if sampled else None, white, background)
    record = {
        "pnpbench": pnpbench.__version__,
        "input": {"file": path, "key": key, "shape": frames.values.shape, "axes": frames.axes},
        "kernel": kernel and {"name": kernel, **shaping, "edges": edges, "as_is": kernel_as_is},
        "alpha": white,
        "background": background,
        "cameras": [one.record() for one in dict.fromkeys(cameras)],
        "method": {"name": used.method.name, **used.method.model_dump(mode="json")},
        "denoiser": used.denoiser and {"name": used.denoiser.name, **used.denoiser.identity()},
        "seed": seed,
        "hot_pixels": len(restorer.hot),
        "planes": [
            {"alpha": own, **asdict(agreement)}
            for own, agreement in zip(restorer.alphas, restorer.agreements, strict=True)
        ],
    }
    outputs.write_record(folder, record, taps if kernel else None)
    return arrays


def _write(
    folder: Path,
    frames: Frames,
    cameras: list[Camera],
    scene: np.ndarray,
    std: np.ndarray | None,
    white: float,
    background: float,
) -> dict[str, np.ndarray]:
    """From N×C×H×W photons."""
    units = np.array([(one.gain, one.offset) for one in cameras], np.float32)
    gain, offset = units.T.reshape(2, -1, 1, 1, 1)
    planes = frames.planes()
    restored, spread = offset + gain * (scene + background), None if std is None else gain * std
    unit = {"mean": (scene / white).clip(0, 1)} | ({} if std is None else {"std": std / white})
    unit = {name: np.broadcast_to(values, planes.shape) for name, values in unit.items()}
    outputs.write_estimate(folder, frames, ("restored.tif", "mean.tif"), (restored, unit["mean"]))
    pair = None if std is None else (spread, unit["std"])
    outputs.write_estimate(folder, frames, ("restored-std.tif", "std.tif"), pair)
    shown = len(planes) // 2
    outputs.write_preview(
        folder, planes[shown], restored[shown], None if spread is None else spread[shown]
    )
    return {
        name: np.array(values[0] if len(values) == 1 else values) for name, values in unit.items()
    }
