"""Denoisers made from a network and a construction."""

from contextlib import nullcontext
from typing import ClassVar, Literal

import torch
from torch import Tensor

from pnpbench import Denoise, Denoiser
from pnpbench_plugins.networks.constructions import CONSTRUCTIONS, Construction
from pnpbench_plugins.networks.frozen import freeze
from pnpbench_plugins.networks.precision import has_fast_bfloat16
from pnpbench_plugins.pretrained import Pretrained


class NeuralDenoiser(Pretrained, Denoiser):
    construction: ClassVar[Construction] = "direct"
    predicts_noise: ClassVar[bool] = False
    """Whether the network subtracts its layers' output from x in float32. If its layers return
    the image itself, bfloat16 rounds x − D(x), which a score then divides by σ²."""

    precision: Literal["auto", "float32", "bfloat16"] = "auto"
    """`auto` is bfloat16 for a bundled network on hardware that has it, and else float32."""

    def unsuitable(self, channels: int) -> str | None:
        defaults = self.default_weights()
        if self.weights or not defaults or channels in defaults:
            return None
        return f"{self.name} has no weights for {channels}-channel images"

    def precision_on(self, device: torch.device) -> str:
        if self.precision != "auto":
            return self.precision
        return "bfloat16" if self.predicts_noise and has_fast_bfloat16(device) else "float32"

    def build(self, channels: int, device: torch.device) -> Denoise:
        network = self.load(channels, device)
        construct = CONSTRUCTIONS[self.construction]
        narrow = self.precision_on(device) == "bfloat16"
        if narrow and self.predicts_noise:  # autocast would convert them again at every call
            for weight in network.parameters():
                weight.data = weight.data.bfloat16()
        freeze(network)
        cast = narrow and not self.predicts_noise

        def denoise(x: Tensor, level: float) -> Tensor:
            taped = torch.is_grad_enabled() and x.requires_grad and self.construction == "direct"
            narrowed = torch.autocast(device.type, torch.bfloat16) if cast else nullcontext()
            with torch.set_grad_enabled(taped), narrowed:
                return construct(network, x, x.new_full((1, 1, 1, 1), level)).float()

        return denoise
