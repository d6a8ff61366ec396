"""What a chain carries from step to step, as images. Noise that `draw` adds is no part of it."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from pnpbench.model.posterior import Posterior
from pnpbench.model.sampler import Draw, Kernel


def carried(kernel: Kernel, state: Any, draw: Draw, target: Posterior, random: bool) -> Tensor:
    """What the kernel declares. If it declares nothing: the state itself if it is an image, else
    the part of it that was drawn, else the draw with the same random numbers at every step.
    `random` is whether the draw took any."""
    sample = draw.sample
    if (declared := kernel.carries(state)) is not None:
        if not isinstance(declared, Tensor) or declared.shape != sample.shape:
            raise TypeError(f"`carries` must return a tensor of shape {tuple(sample.shape)}")
        return declared
    if isinstance(state, Tensor) and (state.shape, state.dtype) == (sample.shape, sample.dtype):
        return state
    for drawn in (draw.mean, sample):
        if drawn is not None and any(part is drawn for part in tensors(state)):
            return drawn
    if random:
        spent, events = target.prior.spent, target.events.clone()
        draw = kernel.draw(state, target, torch.Generator(sample.device).manual_seed(0))
        target.prior.spent, target.events = spent, events
    return draw.sample if draw.mean is None else draw.mean


def tensors(state: Any) -> Iterator[Tensor]:
    if isinstance(state, Tensor):
        yield state
    elif dataclasses.is_dataclass(state):
        yield from tensors([getattr(state, field.name) for field in dataclasses.fields(state)])
    elif isinstance(state, dict | list | tuple):
        for part in state.values() if isinstance(state, dict) else state:
            yield from tensors(part)
