"""What a run says of the tuned settings that it takes."""

import logging
from collections import defaultdict
from collections.abc import Mapping

from pnpbench.task.selection import Selection
from pnpbench.task.settle import Settled

log = logging.getLogger("pnpbench")


class Advice:
    """Gathered while planning, and said once for the methods that are chosen."""

    def __init__(self, only: Selection) -> None:
        self._only = only
        self._taken: dict[tuple[str, str], set[float]] = defaultdict(set)
        self._warnings: dict[str, None] = {}

    def warn(self, method: str, warning: str | None) -> None:
        if warning and self._only.allows({"method": method}):
            self._warnings[warning] = None

    def note(self, settled: Settled, alpha: float) -> None:
        method, denoiser, found = settled
        named = {"method": method.name, "denoiser": denoiser and denoiser.name, "alpha": alpha}
        if found and self._only.allows(named):
            entry = found.entry
            search = f"{entry.objective.upper()} on {entry.kernel or entry.operator}"
            self._taken[_name(settled), f"in {found.file} for {search}"].add(entry.alpha)

    def compare(
        self, settled: Settled, channels: int, weights: str | None, revisions: Mapping[str, str]
    ) -> None:
        """Warn if its settings were found with other weights or code than it now has."""
        if not settled.found:
            return
        entry = settled.found.entry
        changes = [
            f"the {part}'s revision has changed from {then} to {now}"
            for part, now in revisions.items()
            if (then := entry.revisions.get(part, now)) != now
        ]
        if weights and entry.weights.get(str(channels), weights) != weights:
            changes.append("the weights have changed")
        if changes:
            self.warn(
                settled.method.name,
                f"The settings of {_name(settled)} in {settled.found.file} may no longer suit it: "
                f"{' and '.join(changes)} since they were found. Run `pnpbench tune` again.",
            )

    def say(self) -> None:
        for (name, search), alphas in self._taken.items():
            levels = ", ".join(f"{alpha:g}" for alpha in sorted(alphas))
            log.info("%s takes the settings %s at α = %s.", name, search, levels)
        for warning in self._warnings:
            log.warning("%s", warning)


def _name(settled: Settled) -> str:
    name = " + ".join(part.name for part in settled[:2] if part)
    label = settled.found and settled.found.entry.label
    return f"{name} ({label})" if label else name
