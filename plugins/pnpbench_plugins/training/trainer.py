"""The one training loop: time-boxed, resumable, and the same whether resumed or not."""

import json
import time
from abc import abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np
import torch
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor, nn

from pnpbench import Dataset, Diverged, Image, InputError, Recipe, Trained, toolkit
from pnpbench_plugins.networks.constructions import Construction
from pnpbench_plugins.networks.precision import has_fast_bfloat16
from pnpbench_plugins.training import lineage
from pnpbench_plugins.training.muon import Muon
from pnpbench_plugins.training.patches import draw_patches

CHECKPOINT_VERSION = 1
CHECKPOINT_SECONDS = 60
ADAM_SHARE = 0.15  # Adam's rate as a share of Muon's


def rate_factor(step: int, steps: int) -> float:
    """A short warm-up, a plateau, then a linear fall over the last 70%."""
    return min((step + 1) / min(300, 0.05 * steps + 1), 1, (steps - step) / (0.7 * steps))


class NetworkRecipe(Recipe):
    """A recipe is a network, its images and its loss."""

    construction: ClassVar[Construction] = "direct"

    steps: PositiveInt
    batch: PositiveInt = 12
    patch: PositiveInt = 80
    lr: PositiveFloat = 0.012
    decay: NonNegativeFloat = 0.04
    seed: NonNegativeInt = 0
    precision: Literal["auto", "float32"] = "auto"
    """`auto` computes in bfloat16 where the hardware is faster at it."""

    @abstractmethod
    def network(self) -> nn.Module:
        """The network as training starts."""

    @abstractmethod
    def origin(self) -> Path | None:
        """The weights that `network` was made from."""

    def views(self, dataset: Dataset, image: Image) -> list[Tensor]:
        """The images to draw patches from, for one of a training set's."""
        return [torch.from_numpy(image.pixels)]

    def patches(self, images: list[Tensor], rng: np.random.Generator) -> Tensor:
        return draw_patches(images, self.batch, self.patch, rng)

    @abstractmethod
    def loss(self, network: nn.Module, clean: Tensor, rng: np.random.Generator) -> Tensor: ...

    def identity(self) -> dict[str, Any]:
        """A folder goes by its path, so that a run may resume on more images."""
        folders = {k: str(v) for k, v in self if isinstance(v, Path) and v.is_dir()}
        return super().identity() | folders

    def export(self, network: nn.Module) -> dict[str, Tensor]:
        """Half precision halves the file, and costs under 0.001 dB."""
        state = network.state_dict()
        return {key: value.half() if value.ndim == 4 else value for key, value in state.items()}

    def train(
        self, out: Path, seconds: float, device: torch.device, progress: Callable[[int, int], None]
    ) -> Trained:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(self.seed)
            network = self.network()
        run = _Run(self, network, out, device)
        run.resume()
        images, steps = run.read_images(), run.recipe.steps
        deadline = time.monotonic() + seconds
        due = time.monotonic() + CHECKPOINT_SECONDS
        while run.step < steps and time.monotonic() < deadline:
            run.advance(images)
            progress(run.step, steps)
            if time.monotonic() > due:
                run.save()
                due = time.monotonic() + CHECKPOINT_SECONDS
        run.save()
        return Trained(run.weights, run.step, steps)


class _Run:
    def __init__(
        self, recipe: NetworkRecipe, network: nn.Module, out: Path, device: torch.device
    ) -> None:
        self.recipe, self.device = recipe, device
        self.network = network.to(device, memory_format=torch.channels_last).train()  # type: ignore[call-overload,unused-ignore]
        self.checkpoint = out / f"{recipe.name}.checkpoint"
        self.weights = out / f"{recipe.name}.safetensors"
        self.step, self.seconds = 0, 0.0
        self.given = set(recipe.model_fields_set)
        self.data: list[lineage.Record] = []
        self.ancestry = lineage.ancestry(recipe.origin())
        self.bfloat16 = recipe.precision == "auto" and has_fast_bfloat16(device)
        # Muon suits the hidden kernels; Adam takes the biases and the layers that touch pixels.
        hidden: list[Tensor] = []
        others: list[Tensor] = []
        for weight in network.parameters():
            (hidden if weight.ndim == 4 and min(weight.shape[:2]) > 16 else others).append(weight)
        dtype = torch.bfloat16 if self.bfloat16 else torch.float32
        self.optimisers = (
            Muon(hidden, recipe.lr, recipe.decay, dtype),
            torch.optim.Adam(others, betas=(0.9, 0.99)),
        )

    def read_images(self) -> list[Tensor]:
        """A run that is resumed on other data records both."""
        views = []
        for dataset in self.recipe.training_sets():
            images = list(dataset.images())
            if (record := lineage.data_record(dataset, images)) not in self.data:
                self.data.append(record)
            views += [view for image in images for view in self.recipe.views(dataset, image)]
        return views

    def advance(self, images: list[Tensor]) -> None:
        start = time.monotonic()
        recipe = self.recipe
        rng = np.random.default_rng([recipe.seed, self.step])
        clean = recipe.patches(images, rng).to(self.device)
        with torch.autocast(self.device.type, torch.bfloat16, enabled=self.bfloat16):
            loss = recipe.loss(self.network, clean, rng)
        self.network.zero_grad()
        loss.backward()
        if not nn.utils.clip_grad_norm_(self.network.parameters(), 1.0).isfinite():
            raise Diverged(f"the gradient is not finite at step {self.step}: lower lr")
        rate = recipe.lr * rate_factor(self.step, recipe.steps)
        for optimiser, share in zip(self.optimisers, (1, ADAM_SHARE), strict=True):
            optimiser.param_groups[0]["lr"] = share * rate
            optimiser.step()
        self.step += 1
        self.seconds += time.monotonic() - start

    def save(self) -> None:
        settings = self.recipe.identity()
        state = {
            "version": CHECKPOINT_VERSION,
            "settings": settings,
            "given": sorted(self.given),
            "step": self.step,
            "seconds": self.seconds,
            "data": self.data,
            "ancestry": self.ancestry,
            "network": self.network.state_dict(),
            "optimisers": [optimiser.state_dict() for optimiser in self.optimisers],
        }
        with toolkit.replacing(self.checkpoint) as scratch:
            torch.save(state, scratch)
        metadata = {
            "recipe": self.recipe.name,
            "construction": self.recipe.construction,
            "settings": json.dumps(settings),
            "data": json.dumps(self.data),
            "ancestry": json.dumps(self.ancestry),
            "step": str(self.step),
            "seconds": f"{self.seconds:.0f}",
        }
        toolkit.save_weights(self.weights, self.recipe.export(self.network), metadata)

    def resume(self) -> None:
        if not self.checkpoint.exists():
            return
        try:
            state: dict[str, Any] = torch.load(self.checkpoint, self.device, weights_only=True)
        except Exception as error:
            raise InputError(f"{self.checkpoint} is damaged: remove it to start again") from error
        if state["version"] > CHECKPOINT_VERSION:
            raise InputError(f"{self.checkpoint} was written by a newer pnpbench")
        # Defaults may change between releases, and a run keeps those that it began with.
        self.given |= set(state.get("given", ()))
        defaults = {
            key: old
            for key, old in state["settings"].items()
            if key not in self.given and isinstance(old, int | float)
        }
        self.recipe = self.recipe.model_copy(update=defaults)
        settings = self.recipe.identity()
        if changed := [key for key, old in state["settings"].items() if settings.get(key) != old]:
            raise InputError(
                f"{self.checkpoint} was trained with another {', '.join(changed)}: "
                "give the same settings to carry on, or another --out"
            )
        self.step, self.seconds = state["step"], state["seconds"]
        self.data = state.get("data", [lineage.UNRECORDED])
        self.ancestry = state.get("ancestry", self.ancestry)
        self.network.load_state_dict(state["network"])
        for optimiser, saved in zip(self.optimisers, state["optimisers"], strict=True):
            optimiser.load_state_dict(saved)
