"""A chain's state on disk, so that an interrupted one carries on to the same numbers."""

import logging
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch

from pnpbench.chains import released
from pnpbench.chains.plain import RECORDERS, from_plain, to_plain
from pnpbench.io.atomic import replacing

FORMAT_VERSION = 3
log = logging.getLogger("pnpbench")


class Checkpoint:
    def __init__(self, path: Path, precision: str | None = None) -> None:
        self.path = path
        self.precisions = [precision] if precision else []
        """The denoiser's arithmetic on each kind of machine that has carried the chain."""
        self.seconds = float(os.environ.get("PNPBENCH_CHECKPOINT_SECONDS", 60))
        self._last = time.monotonic()

    def due(self) -> bool:
        return time.monotonic() - self._last >= self.seconds

    def save(self, state: dict[str, Any]) -> None:
        try:
            plain = {"version": FORMAT_VERSION, "precisions": self.precisions, **to_plain(state)}
            with replacing(self.path) as scratch:
                torch.save(plain, scratch)
        except Exception as error:  # a full disk or an odd state must not stop the chain
            log.warning("could not write %s: %s", self.path, error)
        self._last = time.monotonic()

    def load(
        self, device: torch.device, first_state: Callable[[], Any] = dict
    ) -> dict[str, Any] | None:
        """The saved state. Without one the chain starts again, and ends on the same numbers.

        `first_state` shows what type of state the chain has, which format 1 did not store.
        """
        if not self.path.exists():
            return None
        try:
            with torch.serialization.safe_globals(released.CLASSES):
                plain = torch.load(self.path, device, weights_only=True)
            state: dict[str, Any] = from_plain(plain, RECORDERS | released.FORMER)
            if state["version"] > FORMAT_VERSION:
                cause = "a newer pnpbench wrote it"
            elif state["device"] != device.type:
                cause = f"its random numbers are for {state['device']}"
            else:
                # Format 1 has no record, and its default was float32.
                self._carry_over(state.get("precisions", ["float32"] if self.precisions else []))
                old = state["version"] < FORMAT_VERSION
                return released.upgraded(state, first_state) if old else state
        except Exception as error:  # torch has many errors for a damaged file
            cause = (str(error).splitlines() or ["it is damaged"])[0][:120]
        log.warning("%s cannot be resumed here (%s); its chain starts again", self.path, cause)
        return None

    def _carry_over(self, earlier: list[str]) -> None:
        if earlier and self.precisions and earlier[-1] != self.precisions[-1]:
            log.warning(
                "%s began in %s, and goes on in %s", self.path, earlier[-1], *self.precisions
            )
        self.precisions = list(dict.fromkeys([*earlier, *self.precisions]))
