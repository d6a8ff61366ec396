"""Independent pixels, each from one Gaussian mixture."""

import numpy as np
import scipy  # `scipy.stats` is slow to import, and so loads on first use

from pnpbench import Reference

WEIGHTS = (0.35, 0.3, 0.35)
MEANS = (0.25, 0.5, 0.75)
STDS = (0.06, 0.08, 0.06)
NODES = 400


def draw(rng: np.random.Generator, side: int) -> np.ndarray:
    """An image from the prior, restricted to the box."""
    pixels = np.full((side, side), -1.0)
    while (outside := (pixels <= 0) | (pixels >= 1)).any():
        parts = rng.choice(len(WEIGHTS), outside.sum(), p=WEIGHTS)
        pixels[outside] = rng.normal(np.take(MEANS, parts), np.take(STDS, parts))
    return pixels


def log_density(x: np.ndarray, sigma: float) -> np.ndarray:
    """log p_σ(x), the mixture smoothed by noise of level σ."""
    parts = scipy.stats.norm.logpdf(x[..., None], MEANS, np.hypot(STDS, sigma))
    return scipy.special.logsumexp(parts, -1, WEIGHTS)


def posterior(
    counts: np.ndarray, alpha: float, sigma: float, rho: float, beta: float, power: int = 1
) -> Reference:
    """Each pixel's posterior moments, by Gauss-Legendre quadrature. It is a draw to `power`."""
    nodes, weights = scipy.special.roots_sh_legendre(NODES)
    values, places = np.unique(counts, return_inverse=True)
    x = nodes**power
    log_mass = scipy.stats.poisson.logpmf(values[:, None], alpha * x + beta)
    mass = scipy.special.softmax(log_mass + rho * log_density(nodes, sigma) + np.log(weights), 1)
    mean = mass @ x
    std = np.sqrt((mass * (x - mean[:, None]) ** 2).sum(1))
    return Reference(mean[places].reshape(counts.shape), std[places].reshape(counts.shape))
