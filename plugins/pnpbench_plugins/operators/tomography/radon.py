"""What the three projectors share."""

import math

import numpy as np
import torch
from torch import Tensor

from pnpbench import LinearMap
from pnpbench_plugins.operators.tomography.filters import Filter, ramp
from pnpbench_plugins.operators.tomography.geometry import Geometry


class Radon(LinearMap):
    """From B×C×H×W images to B×C×angles×detectors line integrals."""

    def __init__(self, geometry: Geometry, channels: int, device: torch.device) -> None:
        super().__init__((channels, geometry.height, geometry.width), device)
        self.geometry = geometry
        self.sinogram_size = (len(geometry.angles), geometry.detectors)

    def fbp(self, sinogram: Tensor, window: Filter, cutoff: float) -> Tensor:
        length = 2 ** math.ceil(math.log2(2 * self.geometry.detectors))
        response = sinogram.new_tensor(ramp(length, window, cutoff))
        filtered = torch.fft.irfft(torch.fft.rfft(sinogram, length) * response, length)
        weights = sinogram.new_tensor(_angle_weights(self.geometry.angles))[:, None]
        return self.adjoint(weights * filtered[..., : self.geometry.detectors])

    def first_guess(self, measured: Tensor) -> Tensor:
        return self.fbp(measured, "hann", 1.0)


def _angle_weights(angles: tuple[float, ...]) -> np.ndarray:
    """The arc that each view stands for. They sum to π, which keeps the image's total right."""
    directions = np.round(angles, 9) % np.pi
    order = np.argsort(directions)
    gaps = np.diff(directions[order], append=directions[order[0]] + np.pi)
    gaps = gaps.clip(max=4 * np.pi / len(angles))  # a missing wedge belongs to no view
    weights = np.empty(len(angles))
    weights[order] = (gaps + np.roll(gaps, 1)) / 2
    return weights * np.pi / weights.sum()
