"""Any denoiser of the deepinv library."""

import inspect
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from pnpbench import Denoise, Denoiser, InputError, TaskPath, Unavailable
from pnpbench.errors import unknown
from pnpbench.io.assets import offline
from pnpbench.io.weights import load_strictly, read_weights
from pnpbench_plugins.extras import missing_extra


class DeepInv(Denoiser):
    """A class of `deepinv.models`, such as `{ name = "deepinv", model = "DRUNet" }`."""

    name = "deepinv"

    model: str = "DRUNet"
    options: dict[str, Any] = {}
    """Arguments for its constructor. Channel counts are filled in."""
    weights: TaskPath | None = None
    """A state dict, in place of deepinv's own download."""

    def unavailable(self) -> str | None:
        return missing_extra("deepinv")

    def files(self, channels: int) -> Sequence[Path]:
        self._constructor(channels)
        return [self.weights] if self.weights else []

    def build(self, channels: int, device: torch.device) -> Denoise:
        cls, arguments = self._constructor(channels)
        model = cls(**arguments)
        if self.weights:
            load_strictly(model, read_weights(self.weights), self.weights)
        elif not arguments.get("pretrained") and any(p.requires_grad for p in model.parameters()):
            raise InputError(f"deepinv's {self.model} would be untrained: set weights = PATH")
        model = model.eval().requires_grad_(False).to(device)

        @torch.no_grad()
        def denoise(x: Tensor, sigma: float) -> Tensor:
            return model(x, sigma).detach()

        return denoise

    def _constructor(self, channels: int) -> tuple[Any, dict[str, Any]]:
        from deepinv import models

        classes = {
            name.lower(): cls
            for name, cls in vars(models).items()
            if inspect.isclass(cls) and issubclass(cls, models.Denoiser)
        }
        if self.model.lower() not in classes:
            raise InputError(unknown("deepinv denoiser", self.model, classes))
        cls = classes[self.model.lower()]
        accepted = inspect.signature(cls).parameters
        arguments: dict[str, Any] = {
            key: channels for key in ("in_channels", "out_channels", "in_chans") if key in accepted
        }
        if "pretrained" in accepted:
            arguments["pretrained"] = None if self.weights else accepted["pretrained"].default
        arguments |= self.options
        if arguments.get("pretrained") and offline():
            raise Unavailable(
                f"deepinv would download its {self.model} weights, and PNPBENCH_OFFLINE is set: "
                "unset it, or set weights = PATH"
            )
        return cls, arguments
