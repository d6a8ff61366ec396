"""BM3D, from its authors' package."""

from typing import Literal

import numpy as np
import torch
from torch import Tensor

from pnpbench import Denoise, Denoiser
from pnpbench_plugins.colour import from_opponent, to_opponent
from pnpbench_plugins.extras import missing_extra

SMALLEST_SIDE = 16  # the library crashes on images about the size of its blocks


class BM3D(Denoiser):
    """Block matching and 3-D filtering (Dabov et al. 2007). Its licence is non-commercial."""

    name = "bm3d"
    revision = 1

    variance_grid: Literal[16, 32] = 32
    """The side of the FFT that gives each block's noise variance. 16 is three times as fast."""

    def unavailable(self) -> str | None:
        return missing_extra("bm3d")

    def build(self, channels: int, device: torch.device) -> Denoise:
        import bm3d

        profile = bm3d.BM3DProfile()
        profile.num_threads = 1  # with more, sums are taken in a different order on each run
        profile.nf = self.variance_grid

        def denoise_one(image: np.ndarray, sigma: float) -> np.ndarray:
            _, height, width = image.shape
            lacking = [(0, max(0, SMALLEST_SIDE - side)) for side in (height, width)]
            padded = np.pad(image.transpose(1, 2, 0), [*lacking, (0, 0)], "symmetric")
            # Blocks are matched on the first channel, which is luminance.
            denoised = np.atleast_3d(bm3d.bm3d(padded, sigma, profile))
            return denoised[:height, :width].transpose(2, 0, 1)

        def denoise(x: Tensor, sigma: float) -> Tensor:
            images = (to_opponent(x) if channels == 3 else x).cpu().numpy()
            denoised = x.new_tensor(np.stack([denoise_one(image, sigma) for image in images]))
            return from_opponent(denoised) if channels == 3 else denoised

        return denoise
