"""Whether a result explains the counts that it came from."""

from dataclasses import dataclass

import numpy as np

BLOCK = 8
MOST_FLUX_ERROR = 0.05
MOST_MISFIT = 2.0


@dataclass(frozen=True)
class Agreement:
    flux: float
    """The result's light over the frame's."""
    flux_error: float
    """What the noise alone would leave of that."""
    pixel_misfit: float
    """The squared residual over its variance: 1 or a little less, if the model fits."""
    block_misfit: float
    """The same for sums over blocks, which show what was lost or made up."""

    @classmethod
    def of(cls, counts: np.ndarray, expected: np.ndarray, dark: float) -> "Agreement":
        """`dark` is the part of each count that is not the scene's."""
        total, given = counts.sum(dtype=float), expected.sum(dtype=float)
        noise = max(total, 1) ** 0.5
        light = max(total - dark * counts.size, noise)
        residual = counts - expected
        return cls(
            float(1 + (given - total) / light),
            float(noise / light),
            _misfit(residual, expected),
            _misfit(_block_sums(residual), _block_sums(expected)),
        )

    def faults(self) -> list[str]:
        faults = []
        if abs(self.flux - 1) > MOST_FLUX_ERROR + 3 * self.flux_error:
            faults.append(f"it has {self.flux:.2f} times their flux")
        worst = max(self.pixel_misfit, self.block_misfit)
        if worst > MOST_MISFIT:
            faults.append(f"its squared residuals are {worst:.1f} times their noise")
        return faults


def _misfit(residual: np.ndarray, variance: np.ndarray) -> float:
    return float(np.mean(residual**2 / np.maximum(variance, 1), dtype=float))


def _block_sums(values: np.ndarray) -> np.ndarray:
    for axis in (1, 2):
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], BLOCK), axis)
    return values
