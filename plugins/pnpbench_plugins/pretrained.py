"""What every component with a weights file shares."""

from abc import abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import ClassVar

import torch
from torch import Tensor, nn

from pnpbench import Asset, Component, InputError, TaskPath, Unavailable, toolkit

WeightsFile = Path | Asset


def bundled(name: str) -> Path:
    return Path(__file__).parent / "weights" / f"{name}.safetensors"


class Pretrained(Component):
    """Weights come from `weights`, or else the package or a hash-checked download."""

    origin: ClassVar[str] = "a file for this network"
    """What to give as `weights`, where there is no default."""

    weights: TaskPath | None = None
    """A state dict, Lightning checkpoint, safetensors or npz file, in place of the default."""

    @classmethod
    def default_weights(cls) -> dict[int, WeightsFile]:
        """By number of channels."""
        return {}

    @abstractmethod
    def network(self, channels: int) -> nn.Module: ...

    def rename(self, state: dict[str, Tensor]) -> dict[str, Tensor]:
        return state

    @classmethod
    def assets(cls) -> Sequence[Asset]:
        files = cls.default_weights().values()
        return [file for file in files if isinstance(file, Asset)]

    def unavailable(self) -> str | None:
        if self.weights:
            return None
        reasons = [self._missing(file) for file in self.default_weights().values()]
        if not reasons:
            return f"{self.name} has no download: set weights = PATH to {self.origin}"
        return reasons[0] if all(reasons) else None

    def files(self, channels: int) -> Sequence[WeightsFile]:
        if self.weights:
            self.load(channels, torch.device("cpu"))  # a wrong file fails before any compute
        return [self.weights_file(channels)]

    def weights_file(self, channels: int) -> WeightsFile:
        if self.weights:
            return self.weights
        file = self.default_weights().get(channels)
        if file is None:
            reason = f"{self.name} has no weights for {channels}-channel images: set weights = PATH"
            raise Unavailable(self.unavailable() or reason)
        if missing := self._missing(file):
            raise Unavailable(missing)
        return file

    def load(self, channels: int, device: torch.device) -> nn.Module:
        file = self.weights_file(channels)
        path = file.fetch() if isinstance(file, Asset) else file
        if not path.is_file():
            raise InputError(f"{path} is not a file")
        with torch.device("cpu"), torch.random.fork_rng(devices=[]):
            network = self.network(channels)
            toolkit.load_strictly(network, self.rename(toolkit.read_weights(path)), path)
        self._check_recipe(path)
        network = network.eval().requires_grad_(False).to(device)
        return network.to(memory_format=torch.channels_last)  # type: ignore[call-overload,unused-ignore]

    def _check_recipe(self, path: Path) -> None:
        """The lite networks share their tensors' names, so only metadata tells them apart."""
        made_for = toolkit.read_metadata(path).get("construction")
        construction = getattr(self, "construction", None)
        if made_for and construction and made_for != construction:
            raise InputError(
                f"{path} holds a {made_for} network; {self.name} is a {construction} one"
            )

    def _missing(self, file: WeightsFile) -> str | None:
        if isinstance(file, Asset):
            reason = file.unavailable()
            return reason and f"{reason}; or set weights = PATH"
        return (
            None if file.exists() else f"{file.name} is not installed: `pnpbench train {self.name}`"
        )
