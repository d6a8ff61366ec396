"""The same weights worked out on the fly in torch, for a GPU that cannot hold the matrix.

ASTRA's GPU projectors will not do: their back-projection is not the adjoint.
"""

import math

import torch
from torch import Tensor

from pnpbench_plugins.operators.tomography.radon import Radon


class OnDeviceRadon(Radon):
    """Joseph's method: each ray interpolates linearly in every row, or column, that it crosses."""

    def forward(self, x: Tensor) -> Tensor:
        flat = x.flatten(2)
        taps = map(self._taps, self.geometry.angles)
        return torch.stack([(flat[..., pixels] * weights).sum(-1) for pixels, weights in taps], 2)

    def adjoint(self, y: Tensor) -> Tensor:
        """Each pixel gathers from its two nearest rays, since a scatter is unordered on CUDA."""
        _, height, width = self.shape
        rows, columns = (torch.arange(n, device=self.device) - (n - 1) / 2 for n in (height, width))
        count, image = self.geometry.detectors, y.new_zeros(*y.shape[:2], height, width)
        for view, angle in enumerate(self.geometry.angles):
            a, b = math.cos(angle), -math.sin(angle)
            reach = max(abs(a), abs(b))
            place = a * columns + b * rows[:, None] + (count - 1) / 2
            for ray in (place.floor(), place.floor() + 1):
                weight = (1 - (ray - place).abs() / reach).clamp_min(0) * (
                    (ray >= 0) & (ray < count)
                )
                image += y[:, :, view, ray.clamp(0, count - 1).long()] * (weight / reach)
        return image

    def _taps(self, angle: float) -> tuple[Tensor, Tensor]:
        """The pixels that each detector reads and their weights, both detectors × taps."""
        _, height, width = self.shape
        # The ray is a·(column offset) + b·(row offset) = t; it is walked along the smaller factor.
        a, b = math.cos(angle), -math.sin(angle)
        walked, crossed, walk_stride, cross_stride = height, width, width, 1
        if abs(b) > abs(a):
            a, b, walked, crossed, walk_stride, cross_stride = b, a, width, height, 1, width
        steps = torch.arange(walked, device=self.device)
        t = torch.arange(self.geometry.detectors, device=self.device)
        t = t - (self.geometry.detectors - 1) / 2
        place = (t[:, None] - b * (steps - (walked - 1) / 2)) / a + (crossed - 1) / 2
        near = torch.stack([place.floor(), place.floor() + 1], 1)
        weights = (1 - (near - place[:, None]).abs()) * ((near >= 0) & (near < crossed)) / abs(a)
        pixels = near.clamp(0, crossed - 1).long() * cross_stride + steps * walk_stride
        return pixels.flatten(1), weights.flatten(1)
