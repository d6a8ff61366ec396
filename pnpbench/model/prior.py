"""A denoiser as methods see it: counted, and equivariant on request."""

import math
import random
from typing import Any

from torch import Tensor

from pnpbench.model.denoiser import Denoise, NoiseModel

INVERSE_GAMMA_FLOOR = 1e-3  # below this, D(x) − x drowns in float32 rounding
# Each symmetry of the square is at most one flip, followed for the odd ones by a transposition.
FLIPPED_AXES = ((), (-1,), (-2, -1), (-2,), (-1,), (), (-2,), (-2, -1))


class Prior:
    def __init__(
        self,
        denoise: Denoise | None,
        noise: NoiseModel = "gaussian",
        equivariant: bool = False,
        seed: int = 0,
    ) -> None:
        self.noise = noise
        self.spent: float = 0
        """Denoiser calls so far, one for each image of a batch, and all that was charged."""
        self.networks: Any = None
        """What the method's `load_networks` returned."""
        self.image_size: tuple[int, int] | None = None
        """The problem's height and width."""
        self._denoise = denoise
        self._equivariant = equivariant
        self._seed = seed

    @property
    def nfe(self) -> int:
        """What is spent, in whole calls."""
        return math.ceil(self.spent - 1e-6)

    @nfe.setter
    def nfe(self, calls: float) -> None:
        self.spent = calls

    def charge(self, calls: float) -> None:
        """Count calls of a network that a method holds itself, one for each image passed."""
        if not 0 <= calls < math.inf:
            raise ValueError(f"cannot charge {calls} calls")
        self.spent += float(calls)

    def denoise(self, x: Tensor, level: float) -> Tensor:
        """D(x, level), under one of the square's eight symmetries if equivariant."""
        if self._denoise is None:
            raise TypeError("this method has no denoiser: give its class a `default_denoiser`")
        self.charge(len(x) * self._images_in(*x.shape[-2:]))
        # Seeded by the call's number, so a resumed chain draws the same ones.
        symmetry = random.Random(self._seed + self.nfe).randrange(8) if self._equivariant else 0
        flipped, transposed = FLIPPED_AXES[symmetry], symmetry % 2
        moved = x.flip(flipped) if flipped else x
        moved = moved.mT if transposed else moved
        denoised = self._denoise(moved.contiguous(), level)
        if denoised.shape != moved.shape:
            raise TypeError(
                f"the denoiser returned shape {tuple(denoised.shape)} for {tuple(moved.shape)}"
            )
        denoised = (denoised.mT if transposed else denoised).contiguous()
        return denoised.flip(flipped) if flipped else denoised

    def score(self, x: Tensor, level: float) -> Tensor:
        """Tweedie's formula: (D − x)/σ², or γ·(D − x)/x² for inverse-gamma noise."""
        if self.noise == "gaussian":
            return (self.denoise(x, level) - x).div_(level**2)
        x = x.clamp_min(INVERSE_GAMMA_FLOOR)
        return (self.denoise(x, level) - x) / (level * x.square())

    def _images_in(self, height: int, width: int) -> int:
        """Images that are laid side by side each cost a call. Padding and turning cost nothing."""
        if not self.image_size:
            return 1
        rows, columns = self.image_size
        return max(1, (height // rows) * (width // columns), (height // columns) * (width // rows))
