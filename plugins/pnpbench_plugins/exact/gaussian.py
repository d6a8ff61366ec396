"""A stationary Gaussian field on the torus."""

import numpy as np

MEAN = 0.5
SMOOTH_STD = 0.12
WHITE_STD = 0.04
CORRELATION_LENGTH = 1.5


def spectrum(height: int, width: int) -> np.ndarray:
    """The covariance's eigenvalues, laid out as `fft2` has them."""
    frequency = np.hypot(np.fft.fftfreq(height)[:, None], np.fft.fftfreq(width))
    smooth = np.exp(-2 * (np.pi * CORRELATION_LENGTH * frequency) ** 2)
    return SMOOTH_STD**2 * smooth / smooth.mean() + WHITE_STD**2


def draw(rng: np.random.Generator, side: int) -> np.ndarray:
    """An image from the prior, restricted to the box."""
    while True:
        white = np.fft.fft2(rng.standard_normal((side, side)))
        pixels = MEAN + np.fft.ifft2(white * np.sqrt(spectrum(side, side))).real
        if pixels.min() > 0 and pixels.max() < 1:
            return pixels


def precision(height: int, width: int, sigma: float) -> np.ndarray:
    """The dense inverse covariance of the field plus noise of level σ."""
    impulses = np.fft.fft2(np.eye(height * width).reshape(-1, height, width))
    responses = np.fft.ifft2(impulses / (spectrum(height, width) + sigma**2)).real
    return responses.reshape(height * width, -1)
