"""Problems of independent pixels, whose posteriors quadrature gives."""

import numpy as np
import scipy.stats
import torch

from helpers import CPU
from pnpbench import Prior, Problem
from pnpbench_plugins.operators.identity import Identity


def flat_problem(count, alpha, side=24):
    return Problem(
        torch.full((1, 1, side, side), count), Identity().build((1, side, side), CPU), alpha
    )


def gaussian_prior(mean, std):
    return Prior(lambda x, sigma: mean + (x - mean) * std**2 / (std**2 + sigma**2))


def quadrature(count, alpha, beta, mean, std, power=1):
    """The mean and variance of x, where x is a Gaussian raised to `power`."""
    u = np.linspace(0, 1, 4001)[1:]
    x = u**power
    density = scipy.stats.poisson.pmf(count, alpha * x + beta) * scipy.stats.norm.pdf(u, mean, std)
    first = np.average(x, weights=density)
    return first, np.average((x - first) ** 2, weights=density)
