"""PSNR and SSIM, from scikit-image."""

import math

import numpy as np
import torch
from torch import Tensor

from pnpbench import Metric

SSIM_WINDOW = 7
HIGHEST_PSNR = 200.0  # a perfect estimate would be infinite, and swamp every mean


def _pairs(estimate: Tensor, truth: Tensor) -> list[tuple[np.ndarray, np.ndarray]]:
    return list(zip(truth.cpu().double().numpy(), estimate.cpu().double().numpy(), strict=True))


class PSNR(Metric):
    """Peak signal-to-noise ratio in dB; higher is better."""

    name = "psnr"
    revision = 1

    def score(self, estimate: Tensor, truth: Tensor) -> Tensor:
        from skimage.metrics import peak_signal_noise_ratio

        with np.errstate(divide="ignore"):
            scores = [peak_signal_noise_ratio(*p, data_range=1) for p in _pairs(estimate, truth)]
        return torch.from_numpy(np.minimum(scores, HIGHEST_PSNR))


class SSIM(Metric):
    """Structural similarity, averaged over channels; higher is better."""

    name = "ssim"
    revision = 1

    def score(self, estimate: Tensor, truth: Tensor) -> Tensor:
        from skimage.metrics import structural_similarity

        fits = min(truth.shape[-2:]) >= SSIM_WINDOW
        scores = [
            structural_similarity(*pair, data_range=1, channel_axis=0) if fits else math.nan
            for pair in _pairs(estimate, truth)
        ]
        return torch.from_numpy(np.array(scores))
