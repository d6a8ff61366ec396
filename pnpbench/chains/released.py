"""Checkpoints of formats 1 and 2, as today's. Format 1 pickled its objects by their addresses."""

from collections.abc import Callable
from typing import Any

from pnpbench.chains.plain import RECORDERS
from pnpbench.scoring.thinning import ENSEMBLE

# Two of their classes are gone, and only their fields are wanted.
FORMER: dict[str, type] = {name: type(name, (), {}) for name in ("Recorder", "Work")}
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
    ((RECORDERS | FORMER)[name], f"pnpbench.chains.{module}.{name}")
    for name, module in _MODULES.items()
]


def upgraded(saved: dict[str, Any], first_state: Callable[[], Any]) -> dict[str, Any]:
    recorded = vars(saved["recorder"]) if saved["recorder"] else {}
    today = {name: part for name, part in recorded.items() if part is not None} | saved
    if recorded:
        today |= {"kept": recorded["steps"], "sample_range": (today["lowest"], today["highest"])}
    if recorded.get("ensemble"):
        today["ensemble"].size = ENSEMBLE
    if saved["version"] == 2:
        return today | {"tally": {nfe: int(kind[0]) for nfe, kind in saved["work"].kinds.items()}}
    first = first_state()
    if isinstance(saved["state"], dict) and hasattr(first, "_replace"):  # it is now a NamedTuple
        today["state"] = first._replace(**saved["state"])
    if isinstance(saved["state"], dict | list | tuple):
        today["traces"] = None  # they were of the samples, which such a chain does not carry
    return today
