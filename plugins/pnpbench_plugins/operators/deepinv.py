"""Any linear physics of the deepinv library."""

import inspect
from pathlib import Path
from typing import Any

import torch
from pydantic import ValidationInfo, field_validator
from torch import Tensor

from pnpbench import InputError, LinearMap, Operator, Shape, toolkit
from pnpbench_plugins.extras import missing_extra

IMAGES = ("filter", "mask")  # arguments that deepinv takes as B×C×H×W tensors


class PhysicsMap(LinearMap):
    """Without the physics' noise and sensor: the counts are Poisson's."""

    def __init__(self, physics: Any, shape: Shape, device: torch.device) -> None:
        super().__init__(shape, device)
        self._physics = physics

    def forward(self, x: Tensor) -> Tensor:
        return self._physics.A(x).clone()  # it may return its input, which callers write over

    def adjoint(self, y: Tensor) -> Tensor:
        return self._physics.A_adjoint(y).clone()


class DeepInvPhysics(Operator):
    """A class of `deepinv.physics`, such as `{ name = "deepinv", physics = "Downsampling" }`."""

    name = "deepinv"
    revision = 1

    physics: str = "Downsampling"
    options: dict[str, Any] = {"filter": "gaussian", "factor": 2}
    """Arguments for its constructor. The image's size is filled in, and a `filter` or `mask` may
    be a list of rows or a file."""

    @field_validator("options")
    @classmethod
    def _own_files(cls, options: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        """As a Path, a file is known by its contents."""
        files = {
            key: toolkit.resolve_path(value, info)
            for key, value in options.items()
            if key in IMAGES and isinstance(value, str | Path) and Path(value).suffix
        }
        arrays = {k: v.tolist() for k, v in options.items() if hasattr(v, "tolist")}
        for path in files.values():
            toolkit.check_file(path)
        return options | arrays | files

    def unavailable(self) -> str | None:
        return missing_extra("deepinv")

    def check_shape(self, shape: Shape) -> None:
        self.build(shape, torch.device("cpu"))

    def build(self, shape: Shape, device: torch.device) -> LinearMap:
        from deepinv import physics

        classes = {
            name.lower(): cls
            for name, cls in vars(physics).items()
            if inspect.isclass(cls) and issubclass(cls, physics.LinearPhysics)
        }
        if not (cls := classes.get(self.physics.lower())):
            raise InputError(toolkit.unknown("linear deepinv physics", self.physics, classes))
        given = (
            self.options
            if "options" in self.model_fields_set or cls is physics.Downsampling
            else {}
        )
        sizes = {"img_size": shape, "img_width": shape[-1]}
        accepted = inspect.signature(cls).parameters
        arguments = {key: size for key, size in sizes.items() if key in accepted}
        arguments |= {key: _argument(key, value) for key, value in given.items()}
        try:
            # A random mask must be the same on every device, and in every cell.
            with torch.device("cpu"), torch.random.fork_rng(devices=[]):
                torch.default_generator.manual_seed(0)
                made: Any = cls(**arguments)
        except (TypeError, ValueError, RuntimeError, AssertionError) as error:
            raise InputError(f"deepinv's {cls.__name__} refuses its options: {error}") from None
        return PhysicsMap(made.to(device), shape, device)


def _argument(key: str, value: Any) -> Any:
    if isinstance(value, Path):
        value = toolkit.read_frames(value).planes().astype("float32")
    elif key not in IMAGES or not isinstance(value, list):
        return value
    image = torch.tensor(value, dtype=torch.float32, device="cpu")
    return image.view(*(1,) * (4 - image.ndim), *image.shape)
