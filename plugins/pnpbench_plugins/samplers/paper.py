"""What the four samplers of Klatzer et al. share in a search."""

from typing import Any

from pnpbench import LangevinSampler, Range


def search_with(step: Range) -> dict[str, Any]:
    """σ reaches down to what CT needs."""
    ranges = {"sigma": Range(2, 80), "relative_step": step, "rho": Range(0.4, 6)}
    return LangevinSampler.search | ranges


def proximal(sigma: float, step: float, rho: float = 1.0) -> dict[str, Any]:
    """A first trial. The authors' step is their script's δ on leaves at α = 20, made relative.
    Where that is for far longer chains, a second trial has a step that suits short ones."""
    return {"denoiser": "prox-lite", "sigma": sigma, "rho": rho, "relative_step": step}
