"""The windowed ramp filters of filtered back-projection."""

from typing import Literal, get_args

import numpy as np

Filter = Literal["ram-lak", "shepp-logan", "cosine", "hamming", "hann"]
FILTERS: tuple[Filter, ...] = get_args(Filter)


def ramp(length: int, window: Filter, cutoff: float) -> np.ndarray:
    """The `rfft` of the filter. Sampling the ramp in space, not frequency, keeps the mean right."""
    offsets = np.minimum(np.arange(length), length - np.arange(length))
    taps = -(offsets % 2) / (np.pi * np.maximum(offsets, 1)) ** 2
    taps[0] = 0.25
    share = 2 * np.fft.rfftfreq(length) / cutoff
    windows = {
        "ram-lak": np.ones_like(share),
        "shepp-logan": np.sinc(share / 2),
        "cosine": np.cos(np.pi * share / 2),
        "hamming": 0.54 + 0.46 * np.cos(np.pi * share),
        "hann": 0.5 + 0.5 * np.cos(np.pi * share),
    }
    return np.fft.rfft(taps).real * windows[window] * (share <= 1)
