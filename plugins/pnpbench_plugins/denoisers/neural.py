"""Denoisers made from a network and a construction."""

from typing import ClassVar, Literal

import torch
from torch import Tensor

from pnpbench import Denoise, Denoiser
from pnpbench_plugins.networks.constructions import CONSTRUCTIONS, Construction
from pnpbench_plugins.pretrained import Pretrained


class NeuralDenoiser(Pretrained, Denoiser):
    construction: ClassVar[Construction] = "direct"

    precision: Literal["float32", "bfloat16"] = "float32"
    """bfloat16 is faster on hardware that has it, and far slower elsewhere."""

    def unsuitable(self, channels: int) -> str | None:
        defaults = self.default_weights()
        if self.weights or not defaults or channels in defaults:
            return None
        return f"{self.name} has no weights for {channels}-channel images"

    def build(self, channels: int, device: torch.device) -> Denoise:
        network = self.load(channels, device)
        construct = CONSTRUCTIONS[self.construction]

        @torch.no_grad()
        def denoise(x: Tensor, level: float) -> Tensor:
            narrow = self.precision == "bfloat16"
            with torch.autocast(device.type, torch.bfloat16, enabled=narrow):
                return construct(network, x, x.new_full((1, 1, 1, 1), level)).float()

        return denoise
