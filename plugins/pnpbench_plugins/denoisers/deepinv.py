"""Any denoiser of the deepinv library."""

import inspect
import logging
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch
from pydantic import ValidationInfo, field_validator
from torch import Tensor

from pnpbench import Denoise, Denoiser, InputError, TaskPath, Unavailable, toolkit
from pnpbench_plugins.extras import missing_extra
from pnpbench_plugins.networks.drunet import published_names

FACTORIES = ("GSDRUNet",)  # functions that return a denoiser, untrained unless asked
# deepinv sets these for its own downloads of two networks, and not for the same files by path.
DIFFUSION_MODELS = ("ncsnpp", "admunet")
RANGE_OPTION = "_was_trained_on_minus_one_one"
AS_PUBLISHED = {RANGE_OPTION: True, "pixel_std": 0.5}
log = logging.getLogger("pnpbench")


class DeepInv(Denoiser):
    """A denoiser of `deepinv.models`, such as `{ name = "deepinv", model = "DRUNet" }`."""

    name = "deepinv"
    revision = 1

    model: str = "DRUNet"
    options: dict[str, Any] = {}
    """Arguments for its constructor. Channel counts are filled in."""
    weights: TaskPath | None = None
    """A state dict, in place of deepinv's own download."""

    @field_validator("options")
    @classmethod
    def _own_file(cls, options: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        """As a Path, `pretrained` is known by its contents, as any weights are."""
        given = options.get("pretrained")
        if not isinstance(given, str | Path) or re.match(r"download\w*$|https?://", str(given)):
            return options
        places = (toolkit.resolve_path(given, info), Path(given).absolute())
        if not (path := next((place for place in places if place.is_file()), None)):
            raise ValueError(f"{places[0]} does not exist")
        return options | {"pretrained": path}

    def unavailable(self) -> str | None:
        return missing_extra("deepinv")

    def identity(self) -> dict[str, Any]:
        return super().identity() | self._assumed()

    def _assumed(self) -> dict[str, Any]:
        by_path = self.weights or isinstance(self.options.get("pretrained"), Path)
        unsaid = self.options.get(RANGE_OPTION, True) and self.model.lower() in DIFFUSION_MODELS
        return {
            k: v for k, v in AS_PUBLISHED.items() if by_path and unsaid and k not in self.options
        }

    def files(self, channels: int) -> Sequence[Path]:
        self._constructor(channels)
        if RANGE_OPTION in self._assumed():
            log.warning(
                "Taking the weights of %s to be for images on [−1, 1], as the published ones are. "
                "Say which they are for with options.%s = true or false.",
                *(self.model, RANGE_OPTION),
            )
        given = (self.weights, self.options.get("pretrained"))
        return [file for file in given if isinstance(file, Path)]

    def build(self, channels: int, device: torch.device) -> Denoise:
        cls, arguments = self._constructor(channels)
        model = cls(**arguments)
        if self.weights:
            state = toolkit.read_weights(self.weights)
            state = published_names(state) if cls.__name__ == "GSDRUNet" else state
            toolkit.load_strictly(model, state, self.weights)
        elif not arguments.get("pretrained") and any(p.requires_grad for p in model.parameters()):
            raise InputError(f"deepinv's {self.model} would be untrained: set weights = PATH")
        model = model.eval().requires_grad_(False).to(device)
        # The others iterate, or take a gradient of their own.
        differentiable = any(True for _ in model.parameters()) and cls.__name__ not in FACTORIES

        def denoise(x: Tensor, sigma: float) -> Tensor:
            if differentiable and torch.is_grad_enabled() and x.requires_grad:
                return model(x, sigma)
            with torch.no_grad():
                return model(x.detach(), sigma).detach()  # it may set requires_grad on its input

        return denoise

    def _constructor(self, channels: int) -> tuple[Any, dict[str, Any]]:
        from deepinv import models

        classes = {
            name.lower(): cls
            for name, cls in vars(models).items()
            if (inspect.isclass(cls) and issubclass(cls, models.Denoiser)) or name in FACTORIES
        }
        if self.model.lower() not in classes:
            raise InputError(toolkit.unknown("deepinv denoiser", self.model, classes))
        cls = classes[self.model.lower()]
        accepted = inspect.signature(cls).parameters
        arguments: dict[str, Any] = {
            key: channels for key in ("in_channels", "out_channels", "in_chans") if key in accepted
        }
        if "pretrained" in accepted:
            usual = "download" if cls.__name__ in FACTORIES else accepted["pretrained"].default
            arguments["pretrained"] = None if self.weights else usual
        arguments |= self._assumed() | self.options
        if isinstance(arguments.get("pretrained"), Path):
            arguments["pretrained"] = str(arguments["pretrained"])
        elif arguments.get("pretrained") and toolkit.offline():
            raise Unavailable(
                f"deepinv would download its {self.model} weights, and PNPBENCH_OFFLINE is set: "
                "unset it, or set weights = PATH"
            )
        return cls, arguments
