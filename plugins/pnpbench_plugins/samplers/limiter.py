"""A Fourier preconditioner that holds back the frequencies on which a step would overshoot."""

import torch
from torch import Tensor

from pnpbench import LinearMap
from pnpbench_plugins.operators.convolution import apply_filter

POWER_STEPS = 10


class Limiter:
    """S = min(1, ceiling / spectrum of AᵀA), so that ‖S·AᵀA‖ is at most about `ceiling`."""

    def __init__(self, operator: LinearMap, ceiling: float) -> None:
        self._size = operator.shape[1:]
        self._operator = operator
        if operator.transfer is not None:
            # S and Aᵀ are then one filter.
            self._gain = _gain(operator.transfer.abs().square(), ceiling) * operator.transfer.conj()
            return
        spectrum = _mirrored_spectrum(operator)
        self._gain = _gain(spectrum, ceiling)
        # AᵀA is only nearly a convolution, so measure by how much the estimate falls short.
        self._gain = _gain(spectrum * max(1.0, self._norm() / ceiling), ceiling)

    def back_project(self, y: Tensor) -> Tensor:
        """S·Aᵀy."""
        if self._operator.transfer is not None:
            return apply_filter(y, self._gain)
        x = self._operator.adjoint(y)
        # Wrapping around would make an edge of a smooth image, and S lets edges through.
        x = torch.cat([x, x.flip(-1)], -1)
        filtered = apply_filter(torch.cat([x, x.flip(-2)], -2), self._gain)
        return filtered[..., : self._size[0], : self._size[1]]

    def _norm(self) -> float:
        operator = self._operator
        x = fixed_noise(operator)
        for _ in range(POWER_STEPS):
            x = self.back_project(operator.forward(x / x.norm().clamp_min(1e-30)))
        return float(x.norm())


def fixed_noise(operator: LinearMap) -> Tensor:
    """A white image, the same on every device."""
    rng = torch.Generator().manual_seed(0)
    return torch.randn(1, *operator.shape, generator=rng, device="cpu").to(operator.device)


def _gain(spectrum: Tensor, ceiling: float) -> Tensor:
    return ceiling / spectrum.clamp_min(ceiling)


def _mirrored_spectrum(operator: LinearMap) -> Tensor:
    """From AᵀA's response to a central impulse, on the grid of an image and its mirror images."""
    _, height, width = operator.shape
    impulse = torch.zeros_like(operator.ones())
    impulse[..., height // 2, width // 2] = 1
    rows, columns = (
        1 - (torch.arange(side, device=operator.device) - side // 2).abs() / (side / 2)
        for side in (height, width)
    )
    tapered = operator.adjoint(operator.forward(impulse)) * rows[:, None] * columns
    spectrum = torch.fft.rfft2(tapered, s=(2 * height, 2 * width)).abs()
    return torch.maximum(spectrum, spectrum.flip(-2).roll(1, -2))
