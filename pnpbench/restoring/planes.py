"""A file's planes, restored one by one, each in its own light."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from pnpbench.io.frames import Frames
from pnpbench.restoring import defects, light
from pnpbench.restoring.agreement import Agreement
from pnpbench.restoring.calibration import Camera
from pnpbench.restoring.choice import DEFAULT_METHOD, Solvers
from pnpbench.restoring.readings import Exposure, find_camera
from pnpbench.restoring.solver import Progress, Solver
from pnpbench.restoring.whitening import resized

SEEDS_A_PLANE = 10_000
log = logging.getLogger("pnpbench")


def distinct_planes(frames: Frames, path: Path) -> np.ndarray:
    """N×C×H×W. Three equal colours are one set of photons, not three."""
    planes = frames.planes()
    if planes.shape[1] == 3 and (planes == planes[:, :1]).all():
        log.info("%s has three equal channels, and is restored as grey.", path)
        return planes[:, :1]
    return planes


def find_cameras(frames: Frames, planes: np.ndarray, told: Exposure, path: Path) -> list[Camera]:
    """One for each plane. Each channel may have a detector of its own, if that is left open."""
    axes = [(a, n) for a, n in zip(frames.axes, frames.values.shape, strict=True) if a not in "SYX"]
    channels = np.zeros(len(planes), int)
    if "C" in dict(axes) and (told.gain == "auto" or told.says_nothing()):
        channels = np.indices([n for _, n in axes])[[a for a, _ in axes].index("C")].ravel()
    cameras = [
        find_camera(
            [colour for n in np.flatnonzero(channels == channel) for colour in planes[n]],
            told,
            f"{path}, channel {channel}" if channels.any() else path,
        )
        for channel in range(channels.max() + 1)
    ]
    return [cameras[channel] for channel in channels]


@dataclass
class Restorer:
    path: Path
    told: Exposure
    solvers: Solvers
    method: str
    settings: Mapping[str, Any]
    taps: np.ndarray
    seed: int
    alphas: list[float] = field(default_factory=list)
    agreements: list[Agreement] = field(default_factory=list)
    hot: list[tuple[int, int]] = field(default_factory=list)
    last: Solver | None = None

    def restore_all(
        self, planes: np.ndarray, cameras: list[Camera], progress: Callable[[float], None]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The scenes and their standard deviations, in photons."""
        scene, std = np.empty((2, *planes.shape), np.float32)
        for number, camera in enumerate(cameras):

            def advance(share: float, done: int = number) -> None:
                progress((done + share) / len(planes))

            seed = self.seed + SEEDS_A_PLANE * number
            scene[number], std[number] = self._plane(planes[number], camera, seed, advance)
        self._report()
        return scene, std

    def _plane(
        self, readings: np.ndarray, camera: Camera, seed: int, progress: Progress
    ) -> tuple[np.ndarray, np.ndarray]:
        counts, sharp = camera.counts(readings), self.taps.size == 1
        ratio = defects.UNKNOWN_RATIO if sharp else defects.sharpest_ratio(self.taps)
        hot = defects.mend_hot_pixels(counts, ratio)
        self.hot += zip(hot[1].tolist(), hot[2].tolist(), strict=True)
        if not (spectrum := camera.spectrum):
            scene, std = self._white(counts, camera, 1, seed, progress)
        elif sharp and spectrum.narrow:  # a prior does better on a scene that fills its pixels
            few = spectrum.in_band(spectrum.whitened(counts))
            small = self._white(few, camera, spectrum.band**-2, seed, progress)
            scene, std = (resized(part, counts.shape[1:]) for part in small)
        else:
            scene, std = self._white(spectrum.whitened(counts), camera, 1, seed, progress)
        if spectrum:
            scene, std = spectrum.coloured(scene), std.clip(0)
        if sharp:  # with no kernel to tell, it may be a star
            measured = camera.counts(readings[hot])
            scene[hot], std[hot] = measured - self.told.background, np.sqrt(measured)
        return scene - camera.dark_counts, std

    def _white(
        self, counts: np.ndarray, camera: Camera, area: float, seed: int, progress: Progress
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each of the counts is a mean over `area` pixels."""
        # Read noise is taken for an even glow in the scene. As a background it would forbid the
        # scene to dip below it, and so add light wherever the frame is dark.
        glow, background = camera.dark_counts, self.told.background
        alpha = self._alpha(counts, glow, background)
        self.last = self.solvers.make(self.method, self.settings, area * alpha, len(counts))
        counts = area * (counts if self.last.method.name == DEFAULT_METHOD else counts.clip(0))
        found = self.last.restore(counts, area * (alpha + glow), area * background, seed, progress)
        self.alphas.append(alpha)
        self.agreements.append(Agreement.of(counts, found.expected, area * (glow + background)))
        return found.scene / area, found.std / area

    def _alpha(self, counts: np.ndarray, glow: float, background: float) -> float:
        given = self.told.alpha
        if given and light.fits(given, counts, glow + background):
            return given
        pilot = self.solvers.pilot(len(counts))
        found = light.brightest(counts, glow + background, self.taps, pilot)
        near = given and light.surely_reached(counts, glow + background) <= given
        return given if given and near and given <= light.FARTHEST * found else found

    def _report(self) -> None:
        defects.report_hot_pixels(self.hot, self.path, kept=self.taps.size == 1)
        given, top = self.told.alpha, max(self.alphas)
        if given and top != given:
            log.warning(
                "%s: %s --alpha %g, so it was restored at alpha %.3g. mean.tif and std.tif keep "
                "the scale of --alpha%s.",
                self.path,
                *(("no pixel comes near", given, top, "") if top < given else ()),
                *(("it is brighter than", given, top, ", and are clipped") if top > given else ()),
            )
        faulty = [(n, f) for n, one in enumerate(self.agreements) if (f := one.faults())]
        if faulty:
            number, faults = faulty[0]
            several = f" in {len(faulty)} planes, first in plane {number}"
            log.warning(
                "%s: the result disagrees with the counts%s: %s. Check the kernel, --gain, "
                "--offset and --background.",
                *(self.path, several if len(self.agreements) > 1 else "", " and ".join(faults)),
            )
