"""A file's planes, restored one by one, each in its own light."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pnpbench.io.frames import Frames
from pnpbench.restoring import defects, light
from pnpbench.restoring.agreement import Agreement
from pnpbench.restoring.calibration import Camera
from pnpbench.restoring.choice import Solvers
from pnpbench.restoring.readings import Exposure, find_camera
from pnpbench.restoring.regions import Regions
from pnpbench.restoring.solver import Solver
from pnpbench.restoring.whitening import resized
from pnpbench.solving.core import Progress

SEEDS_A_PLANE = 10_000
Plane = tuple[np.ndarray, np.ndarray, np.ndarray]
"""The scene, its standard deviation, and each sample less the scene."""
log = logging.getLogger("pnpbench")


def distinct_planes(frames: Frames, path: object) -> np.ndarray:
    """N×C×H×W. Three equal colours are one set of photons, not three."""
    planes = frames.planes()
    if planes.shape[1] == 3 and (planes == planes[:, :1]).all():
        log.info("%s has three equal channels, and is restored as grey.", path)
        return planes[:, :1]
    return planes


def find_cameras(frames: Frames, planes: np.ndarray, told: Exposure, path: object) -> list[Camera]:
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
    path: object
    told: Exposure
    solvers: Solvers
    method: str
    settings: Mapping[str, Any]
    taps: np.ndarray | None
    """None for a plugin's operator, whose counts need not be a picture."""
    seed: int
    samples: int = 0
    regions: Regions | None = None
    alphas: list[float] = field(default_factory=list)
    agreements: list[Agreement] = field(default_factory=list)
    hot: list[tuple[int, int]] = field(default_factory=list)
    last: Solver | None = None

    def restore_all(
        self, planes: np.ndarray, cameras: list[Camera], progress: Callable[[float], None]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The scenes, their standard deviations and their samples, in photons."""
        size = self.solvers.scene_size or planes.shape[2:]
        found = np.empty((2 + self.samples, *planes.shape[:2], *size), np.float32)
        for number, camera in enumerate(cameras):

            def advance(share: float, done: int = number) -> None:
                progress((done + share) / len(planes))

            seed = self.seed + SEEDS_A_PLANE * number
            scene, std, deviations = self._plane(planes[number], camera, seed, advance)
            if self.regions:
                self.regions.add(number, scene, deviations)
            kept = np.linspace(0, len(deviations) - 1, self.samples).round().astype(int)
            found[:2, number], found[2:, number] = (scene, std), scene + deviations[kept]
        self._report()
        return found[0], found[1], found[2:]

    def _plane(self, readings: np.ndarray, camera: Camera, seed: int, progress: Progress) -> Plane:
        counts, sharp = camera.counts(readings), self._sharp
        if self.taps is None:
            return self._white(counts, camera, 1, seed, progress)
        ratio = defects.UNKNOWN_RATIO if sharp else defects.sharpest_ratio(self.taps)
        hot = defects.mend_hot_pixels(counts, ratio)
        self.hot += zip(hot[1].tolist(), hot[2].tolist(), strict=True)
        if not (spectrum := camera.spectrum):
            scene, std, deviations = self._white(counts, camera, 1, seed, progress)
        elif sharp and spectrum.narrow:  # a prior does better on a scene that fills its pixels
            few = spectrum.in_band(spectrum.whitened(counts))
            small = self._white(few, camera, spectrum.band**-2, seed, progress)
            scene, std, deviations = (resized(part, counts.shape[1:]) for part in small)
        else:
            whitened = spectrum.whitened(counts)
            scene, std, deviations = self._white(whitened, camera, 1, seed, progress)
        if spectrum:
            scene, std, deviations = (
                spectrum.coloured(scene),
                std.clip(0),
                spectrum.coloured(deviations),
            )
        if sharp:  # with no kernel to tell, it may be a star
            measured = camera.counts(readings[hot])
            scene[hot], std[hot] = measured - self.told.background, np.sqrt(measured)
            chance = np.random.default_rng(seed).standard_normal((len(deviations), len(measured)))
            deviations[:, hot[0], hot[1], hot[2]] = chance * std[hot]
        return scene - camera.dark_counts, std, deviations

    @property
    def _sharp(self) -> bool:
        return self.taps is not None and self.taps.size == 1

    def _white(
        self, counts: np.ndarray, camera: Camera, area: float, seed: int, progress: Progress
    ) -> Plane:
        """Each of the counts is a mean over `area` pixels."""
        # Read noise is taken for an even glow in the scene. As a background it would forbid the
        # scene to dip below it, and so add light wherever the frame is dark.
        glow, background = camera.dark_counts, self.told.background
        if self.taps is None:  # an even scene need not give even counts
            glow, background = 0, background + glow
        alpha = self._alpha(counts, glow, background)
        self.last = self.solvers.make(self.method, self.settings, area * alpha, len(counts))
        counts = area * (counts if self.last.method.takes_negative_counts else counts.clip(0))
        found = self.last.restore(counts, area * (alpha + glow), area * background, seed, progress)
        self.alphas.append(alpha)
        self.agreements.append(Agreement.of(counts, found.expected, area * (glow + background)))
        return found.scene / area, found.std / area, found.deviations / area

    def _alpha(self, counts: np.ndarray, glow: float, background: float) -> float:
        given = self.told.alpha
        if self.taps is None:
            solver = self.solvers.make(self.method, self.settings, 1.0, len(counts))
            return given or light.guessed(counts, background, solver.linear_map(counts.shape))
        if given and light.fits(given, counts, glow + background):
            return given
        pilot = self.solvers.pilot(len(counts))
        found = light.brightest(counts, glow + background, self.taps, pilot)
        near = given and light.surely_reached(counts, glow + background) <= given
        return given if given and near and given <= light.FARTHEST * found else found

    def _report(self) -> None:
        defects.report_hot_pixels(self.hot, self.path, kept=self._sharp)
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
