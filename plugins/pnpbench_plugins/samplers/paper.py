"""What the four samplers of Klatzer et al. share in a search."""

from typing import Any

from pnpbench import LangevinSampler, Range


def search_with(step: Range) -> dict[str, Any]:
    """σ reaches down to what CT needs."""
    ranges = {"sigma": Range(2, 80), "relative_step": step, "rho": Range(0.4, 6)}
    return LangevinSampler.search | ranges


def authors(sigma: float, step: float) -> tuple[dict[str, Any]]:
    """`step` is the δ that the authors' script takes on leaves at α = 20, as a relative step."""
    return ({"denoiser": "prox-lite", "sigma": sigma, "rho": 1.0, "relative_step": step},)
