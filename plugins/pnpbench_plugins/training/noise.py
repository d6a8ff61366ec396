"""Noise for training, drawn from the step's own generator."""

import numpy as np
import torch
from torch import Tensor

WIDE_QUANTILES = {0: 1 / 255, 0.05: 5 / 255, 0.22: 15 / 255, 0.87: 100 / 255, 0.96: 2, 1: 80}


def like(values: np.ndarray, other: Tensor) -> Tensor:
    return torch.as_tensor(values, dtype=torch.float32, device=other.device)


def gaussian_pair(
    clean: Tensor, lowest: float, highest: float, rng: np.random.Generator
) -> tuple[Tensor, Tensor]:
    """Noisy patches and their σ. √σ is uniform, and stratified over the batch."""
    places = (np.arange(len(clean)) + rng.random(len(clean))) / len(clean)
    roots = np.sqrt(lowest) + places * (np.sqrt(highest) - np.sqrt(lowest))
    sigma = like(roots**2 / 255, clean).view(-1, 1, 1, 1)
    return clean + sigma * like(rng.standard_normal(clean.shape, np.float32), clean), sigma


def wide_levels(count: int, rng: np.random.Generator) -> np.ndarray:
    """σ from 1/255 to 80, stratified over the batch, and log-uniform between the quantiles."""
    places = (np.arange(count) + rng.random(count)) / count
    shares, levels = zip(*WIDE_QUANTILES.items(), strict=True)
    return np.exp(np.interp(places, shares, np.log(levels)))


def inverse_gamma_pair(
    clean: Tensor, highest: float, rng: np.random.Generator
) -> tuple[Tensor, Tensor]:
    """z = 1/Gamma(shape γ − 1, rate γx), and its level 1/γ, uniform from 0.001 to `highest`."""
    levels = rng.uniform(0.001, highest, (len(clean), 1, 1, 1))
    factors = 1 / (levels * rng.standard_gamma(1 / levels - 1, clean.shape))
    return clean.clamp_min(1e-3) * like(factors, clean), like(levels, clean)
