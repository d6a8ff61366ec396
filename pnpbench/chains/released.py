"""Checkpoints of format 1, which pickled the recorder's objects by their addresses."""

from typing import Any

from pnpbench.chains.plain import RECORDERS

_MODULES = {
    "Recorder": "recorder",
    "Moments": "moments",
    "MultiscaleMoments": "moments",
    "Traces": "traces",
    "SubsetMean": "running",
    "RunningMean": "running",
    "Coverage": "coverage",
}
CLASSES: list[Any] = [
    (RECORDERS[name], f"pnpbench.chains.{module}.{name}") for name, module in _MODULES.items()
]
"""Today's classes stand in for them, and have defaults for the fields that they lack."""


def state_like(first: Any, saved: Any) -> Any:
    """A dict of that format as the NamedTuple that its sampler now keeps."""
    if isinstance(saved, dict) and hasattr(first, "_replace"):
        return first._replace(**saved)
    return saved
