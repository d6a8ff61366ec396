"""A colour network to start training from, made of a trained grey one."""

import math

import torch

from pnpbench_plugins.networks.lite import LiteNet


@torch.no_grad()
def in_colour(grey: LiteNet) -> LiteNet:
    """A network that denoises the mean of the channels as `grey` does, and has chroma to learn."""
    colour = LiteNet(3)
    hidden = {k: v for k, v in grey.state_dict().items() if not k.startswith(("head", "tail"))}
    colour.load_state_dict(hidden, strict=False)
    pixels, level = grey.head.weight[:, :4], grey.head.weight[:, 4:]
    fresh = colour.head.weight[:, :12].unflatten(1, (3, 4))
    chroma = (fresh - fresh.mean(1, keepdim=True)).flatten(1, 2)
    # The mean of three channels has √3 less noise than each of them.
    less = math.sqrt(3)
    edges = {
        "head.weight": torch.cat([pixels.repeat(1, 3, 1, 1) / 3 + chroma, level], 1),
        "head.bias": grey.get_parameter("head.bias") - math.log(less) * level.sum((1, 2, 3)),
        "tail.weight": grey.tail.weight.repeat(3, 1, 1, 1) / less,
        "tail.bias": grey.get_parameter("tail.bias").repeat(3) / less,
    }
    colour.load_state_dict(edges, strict=False)
    return colour
