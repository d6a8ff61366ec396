"""LPIPS (Zhang et al. 2018), only ever on the real AlexNet weights."""

import math
import warnings
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from pnpbench import Asset, Metric, Unavailable, toolkit
from pnpbench_plugins.sources import first_at_hand

SMALLEST_SIDE = 31  # AlexNet's pooling leaves nothing of a smaller image
_last: list[Tensor] = []
"""The last truth and its features, since a curve scores many estimates against one."""


def _alexnet() -> Asset:
    return first_at_hand("weights/alexnet_features.safetensors", "weights/alexnet-owt-7be5be79.pth")


@cache
def _network(asset: Asset, device: torch.device) -> Any:
    import lpips

    with warnings.catch_warnings(action="ignore"), torch.device("cpu"):
        # It loads nothing itself: torchvision's download is unchecked, and from 2.16 torch's
        # safe mode refuses the format of the package's own file.
        network = lpips.LPIPS(net="alex", pretrained=False, pnet_rand=True, verbose=False)
    own = Path(lpips.__file__).with_name("weights") / "v0.1" / "alex.pth"
    heads = nn.ModuleDict({f"lin{number}": head for number, head in enumerate(network.lins)})
    toolkit.load_strictly(heads, toolkit.read_weights(own), own)
    layers = {
        name: layer for part in network.net.children() for name, layer in part.named_children()
    }
    path = asset.fetch()
    state = {
        key: value
        for key, value in toolkit.read_weights(path).items()
        if key.startswith("features.")
    }
    toolkit.load_strictly(nn.ModuleDict({"features": nn.ModuleDict(layers)}), state, path)
    return network.eval().requires_grad_(False).to(device)


class LPIPS(Metric):
    """Perceptual distance with AlexNet features; lower is better."""

    name = "lpips"
    revision = 1

    @classmethod
    def assets(cls) -> Sequence[Asset]:
        return [_alexnet()]

    def unavailable(self) -> str | None:
        if _alexnet().find():
            return None
        return "AlexNet's weights are not here; `pnpbench fetch lpips` downloads them (244 MB)"

    @torch.no_grad()
    def score(self, estimate: Tensor, truth: Tensor) -> Tensor:
        if reason := self.unavailable():
            raise Unavailable(reason)
        if min(truth.shape[-2:]) < SMALLEST_SIDE:
            return truth.new_full((len(truth),), math.nan)
        network = _network(_alexnet(), truth.device)
        if not (_last and _last[0].device == truth.device and _last[0].equal(truth)):
            _last[:] = [truth.clone(), *_features(network, truth)]
        layers = zip(network.lins, _features(network, estimate), _last[1:], strict=True)
        return torch.stack([lin((a - b).square()).mean((1, 2, 3)) for lin, a, b in layers]).sum(0)


def _features(network: Any, images: Tensor) -> list[Tensor]:
    """Each layer's activations, with unit length at every place."""
    layers = network.net(network.scaling_layer(2 * images.expand(-1, 3, -1, -1) - 1))
    return [layer / (layer.square().sum(1, keepdim=True).sqrt() + 1e-10) for layer in layers]
