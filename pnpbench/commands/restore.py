"""`pnpbench restore`."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal

import pandas as pd
import torch

import pnpbench
from pnpbench.commands.console import one_bar
from pnpbench.errors import InputError
from pnpbench.execution.machine import open_device
from pnpbench.io import limits
from pnpbench.io.frames import given_frames
from pnpbench.model.arrays import image_shape
from pnpbench.model.sampler import Sampler
from pnpbench.registry import Plugin, load_registry
from pnpbench.restoring import choice, outputs
from pnpbench.restoring.defects import report_saturation
from pnpbench.restoring.planes import Restorer, distinct_planes, find_cameras
from pnpbench.restoring.readings import Exposure
from pnpbench.restoring.regions import LEAST_SAMPLES, Regions
from pnpbench.task.tuned import TunedSettings

log = logging.getLogger("pnpbench")


@torch.no_grad()
def restore(
    counts: Any,
    kernel: Any = None,
    alpha: float | None = None,
    out: str | Path | None = "restored",
    *,
    gain: float | Literal["auto"] | None = None,
    offset: float | None = None,
    read_noise: float | None = None,
    noise: str = "auto",
    background: float = 0.0,
    edges: str = "open",
    kernel_as_is: bool = False,
    operator: Any = None,
    shape: Sequence[int] | None = None,
    axes: str | None = None,
    key: str | None = None,
    method: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    samples: int = 0,
    regions: Any = None,
    seed: int = 0,
    device: str = "auto",
    plugins: Iterable[Plugin] = (),
    progress: bool = False,
) -> dict[str, Any]:
    """Restore readings = offset + gain·Poisson(α·Ax + background) + read noise.

    `counts`, `kernel` and `regions` are files or arrays. In place of a kernel, `operator` may be
    any registered one, by name, table, class or instance, with the scene's `shape` if need be.

    Writes the files that docs/restore.md lists, and returns x as `mean` and, for a sampler, `std`:
    C×H×W, or N×C×H×W for a stack. `samples` and `regions` are added if they are asked for. With
    `out=None` nothing is written, and `restored` and `restored_std` are added instead.
    """
    camera = {"gain": gain, "offset": offset, "read_noise": read_noise, "noise": noise}
    told = Exposure.parse({"alpha": alpha, "background": background, **camera}, "restore")
    if seed < 0 or samples < 0:
        raise InputError(f"restore: seed = {seed} and samples = {samples} cannot be negative")
    source = Path(counts) if isinstance(counts, str | Path) else "the array"
    settings, blurred = dict(overrides or {}), kernel is not None
    registry, where = load_registry(plugins), open_device(device)
    shaping = {name: settings.pop(name) for name in choice.KERNEL_KEYS if name in settings}
    named = choice.plugins_operator(operator, settings, blurred or bool(shaping), registry)
    if shape is not None and not named:
        raise InputError("--shape is the size of the scene behind an --operator, and none is given")
    method = method or choice.usual_method(settings, blurred and alpha is not None, registry)
    if out is not None:
        outputs.refuse_overwriting(Path(out), counts, kernel, regions)
    with TemporaryDirectory() as scratch:
        shaped = (shaping, edges, kernel_as_is, registry, Path(scratch))
        used_operator, taps = (named, None) if named else choice.choose_operator(kernel, *shaped)
        frames = given_frames(counts, source, key, axes)
        planes = distinct_planes(frames, source)
        size = None if shape is None else image_shape(shape)[1:]
        solvers = choice.Solvers(
            *(registry, used_operator, where),
            tiled=not (named or (blurred and edges == "circular")),
            samples=max(samples, LEAST_SAMPLES * (regions is not None)),
            scene_size=size,
        )
        solvers.check(method, settings, planes.shape[1:], check_map=bool(named))
        size = size or planes.shape[2:]
        limits.check_stack((max(samples, 1), *planes.shape[:2], *size), "the samples")
        labelled = None if regions is None else Regions(regions, len(planes), size)
        cameras = find_cameras(frames, planes, told, source)
        report_saturation(planes, source)
        if labelled and told.gain in (None, "auto") and any(one.gain != 1 for one in cameras):
            log.warning(
                "The fluxes rest on a gain and offset that were found from the frame, and their "
                "intervals leave out that error. Give --gain and --offset, or --gain 1 for counts."
            )
        if out is not None:
            Path(out).mkdir(parents=True, exist_ok=True)
        restorer = Restorer(source, told, solvers, method, settings, taps, seed, samples, labelled)
        with one_bar(method, progress) as advance:
            scene, std, drawn = restorer.restore_all(planes, cameras, advance)

    assert restorer.last
    used, white = restorer.last, told.alpha or max(restorer.alphas)
    if far := TunedSettings().far_from(used.method, max(restorer.alphas)):
        log.warning("%s, or leave out --method.", far.partition(":")[0])
    spread = std if isinstance(used.method, Sampler) else None
    images = outputs.Images.of(frames, cameras, scene, spread, drawn, white, background)
    table = pd.DataFrame(labelled.rows) if labelled else None
    returned = images.returned(native=out is None) | ({} if table is None else {"regions": table})
    if out is None:
        return returned
    name = kernel if isinstance(kernel, str | Path | None) else "an array"
    record = {
        "pnpbench": pnpbench.__version__,
        "input": {"file": source, "key": key, "shape": frames.values.shape, "axes": frames.axes},
        "kernel": name and {"name": name, **shaping, "edges": edges, "as_is": kernel_as_is},
        "operator": named and {"name": named.name, **named.model_dump(mode="json")},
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
    outputs.write_all(Path(out), images, table, record, taps if blurred else None)
    return returned
