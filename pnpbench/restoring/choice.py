"""The operator and the method that a call of `restore` asks for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from pnpbench.errors import InputError
from pnpbench.io.kernels import read_taps
from pnpbench.model.method import Method
from pnpbench.model.operator import Operator
from pnpbench.registry import Registry
from pnpbench.restoring.psf import cleaned
from pnpbench.restoring.solver import Solver
from pnpbench.task.loading import TableReader
from pnpbench.task.settle import settle, why_not
from pnpbench.task.tuned import TunedSettings

DEFAULT_METHOD, FORMER_METHOD = "root-langevin", "latent-langevin"
KERNEL_KEYS = ("index", "size", "std")
# A benchmark's budget buys a converged standard deviation; these buy the picture.
WITH_BLUR = {"nfe": 56, "burn_in": 0.2}
WITHOUT_BLUR = {"nfe": 24, "burn_in": 0.3, "moves": 1}
PILOT = {"nfe": 48, "burn_in": 0.5}
_FORMER_KEYS = {"sigma", "beta", "noise_share", "cooling", "variance_floor", "denoiser", "weights"}
_SOURCE = Path("restore")  # stands for the task file: paths are relative to the working folder


def usual_method(settings: Mapping[str, Any], fully_given: bool, registry: Registry) -> str:
    """A call with a kernel, an α and settings of `latent-langevin` has always meant that one."""
    former, usual = (registry.get(Method, n, "restore") for n in (FORMER_METHOD, DEFAULT_METHOD))
    keys = _FORMER_KEYS | (former.model_fields.keys() - usual.model_fields.keys())
    return (
        FORMER_METHOD
        if fully_given and keys & {k.split(".")[0] for k in settings}
        else DEFAULT_METHOD
    )


def choose_operator(
    kernel: str | Path | None,
    shaping: Mapping[str, Any],
    edges: str,
    as_is: bool,
    registry: Registry,
    scratch: Path,
) -> tuple[Operator, np.ndarray]:
    """And its taps. A kernel that was cleaned is read from a file in `scratch`."""
    if kernel is None:
        if shaping:
            raise InputError(f"--set {min(shaping)} shapes a kernel, and no --kernel is given")
        return registry.get(Operator, "identity", "restore")(), np.ones((1, 1))
    cls = registry.get(Operator, "blur", "restore")
    blur: Any = cls.parse({"kernel": str(kernel), "edges": edges, **shaping}, "restore")
    if isinstance(blur.kernel, Path) and not as_is:
        np.save(scratch / "kernel.npy", cleaned(read_taps(blur.kernel, blur.index), blur.kernel))
        blur = cls.parse({"kernel": str(scratch / "kernel.npy"), "edges": edges}, "restore")
    return blur, blur.taps


@dataclass(frozen=True)
class Solvers:
    """Makes a solver for each plane, since tuned settings depend on its α."""

    registry: Registry
    operator: Operator
    device: torch.device
    circular: bool

    def make(self, name: str, settings: Mapping[str, Any], alpha: float, channels: int) -> Solver:
        if name.strip().lower() == DEFAULT_METHOD:
            sharp = "pixelwise" in self.operator.offers()
            settings = {**(WITHOUT_BLUR if sharp else WITH_BLUR), **settings}
        reader = TableReader(_SOURCE, self.registry)
        choice, *others = reader.choices(Method, {**settings, "name": name})
        if others:
            raise InputError("restore takes one value for each --set")
        method, denoiser, _ = settle(
            choice, None, self.operator, alpha, [channels], reader, TunedSettings()
        )
        if reason := why_not(method, denoiser, self.operator, channels):
            mends = {"fourier": ": give --edges circular", "pixelwise": ": leave out --kernel"}
            lacking = set(method.needs) - self.operator.offers()
            raise InputError(reason + "".join(mends.get(need, "") for need in lacking))
        return Solver(method, denoiser, self.operator, self.device, tiled=not self.circular)

    def check(self, name: str, settings: Mapping[str, Any], shape: Sequence[int]) -> None:
        """Raise InputError before any compute."""
        channels, height, width = shape
        top, bottom, left, right = self.operator.margins()
        self.operator.check_shape((channels, top + height + bottom, left + width + right))
        self.make(name, settings, 1.0, channels)

    def pilot(self, channels: int) -> Solver:
        """For a crop, whose edges are open whatever the frame's are."""
        operator = self.operator
        if self.circular:
            operator = operator.model_copy(update={"edges": "open"})
        opened = Solvers(self.registry, operator, self.device, circular=False)
        return opened.make(DEFAULT_METHOD, PILOT, 1.0, channels)
