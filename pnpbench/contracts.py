"""What each kind of component promises, as rules that say how to mend a breach."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pnpbench.chains.loop import Chain
from pnpbench.errors import Diverged, InputError, Unavailable
from pnpbench.model.component import Component
from pnpbench.model.dataset import Dataset
from pnpbench.model.denoiser import Denoiser
from pnpbench.model.method import Method
from pnpbench.model.metric import Metric
from pnpbench.model.operator import LinearMap, Operator
from pnpbench.model.prior import Prior
from pnpbench.model.problem import Problem
from pnpbench.model.sampler import Sampler
from pnpbench.registry import Registry
from pnpbench.runner.plan import load_images
from pnpbench.runner.simulate import simulate

SIZE = (33, 38)  # odd and not square, where mistakes show
ALPHA = 10.0
CPU = torch.device("cpu")


class Breach(AssertionError):
    pass


def _require(holds: object, advice: str) -> None:
    if not holds:
        raise Breach(advice)


def _close(a: Tensor, b: Tensor) -> bool:
    return bool((a - b).abs().max() <= 1e-4 * max(float(b.abs().max()), 1e-3))


def _random(shape: tuple[int, ...], device: torch.device, seed: int = 0) -> Tensor:
    values = np.random.default_rng(seed).uniform(0.1, 0.9, shape)
    return torch.tensor(values, dtype=torch.float32, device=device)


class _Rules:
    """Rules for any component that maps tensors to a tensor. Each public method is a rule."""

    ORDER: tuple[str, ...] = ("shapes", "inputs", "seeding", "batch", "device")

    def __init__(self, component: Any, registry: Registry, device: torch.device) -> None:
        self._component, self._registry, self._device = component, registry, device

    def _input(self) -> Tensor:
        raise NotImplementedError

    def _call(self, x: Tensor) -> Tensor:
        """Build the component afresh, and apply it."""
        raise NotImplementedError

    def _shape(self, x: Tensor) -> tuple[int, ...]:
        return tuple(x.shape)

    def shapes(self) -> None:
        x = self._input()
        result = self._call(x.clone())
        _require(isinstance(result, Tensor), f"return a torch tensor, not {type(result).__name__}")
        _require(
            result.shape == self._shape(x),
            f"return shape {self._shape(x)}, not {tuple(result.shape)}: keep the batch axis, "
            "and pad and crop odd sizes",
        )
        _require(result.dtype == torch.float32, f"return float32, not {result.dtype}")
        _require(result.isfinite().all(), "the result holds NaN or infinity: guard each division")

    def inputs(self) -> None:
        x = self._input()
        self._call(x)
        _require(x.equal(self._input()), "it changes its input: use x + y, not x += y or x.add_(y)")

    def seeding(self) -> None:
        first, second = (self._call(self._input()) for _ in range(2))
        _require(
            _close(first, second),
            "two identical calls differ: a sampler draws with `generator=rng`, and anything else "
            "from a generator of its own with a fixed seed",
        )

    def batch(self) -> None:
        x = self._input()
        _require(
            _close(self._call(x.clone())[1:], self._call(x[1:].clone())),
            "an image's result depends on its batch: never reduce over axis 0, and call .eval()",
        )

    def device(self) -> None:
        advice = "it makes a tensor on the default device: pass device=x.device, or build's device"
        x = self._input()
        try:
            with torch.device("meta"):  # a tensor made with no device now holds no data
                result = self._call(x)
        except (RuntimeError, NotImplementedError, TypeError) as error:
            raise Breach(f"{advice} ({str(error).splitlines()[0]})") from error
        _require(result.device == x.device, advice)


class _OperatorRules(_Rules):
    ORDER = (*_Rules.ORDER, "adjoint", "positive", "transfer")

    @cached_property
    def _image_shape(self) -> tuple[int, int, int]:
        for shape in ((3, *SIZE), (1, *SIZE), (3, 64, 64), (1, 64, 64)):
            with suppress(InputError):
                self._component.check_shape(shape)
                return shape
        raise Unavailable("it takes none of the test sizes")

    def _map(self) -> LinearMap:
        built: LinearMap = self._component.build(self._image_shape, self._device)
        return built

    def _input(self) -> Tensor:
        return _random((2, *self._image_shape), self._device)

    def _call(self, x: Tensor) -> Tensor:
        operator = self._map()
        y = operator.forward(x)
        given = y.clone()
        back = operator.adjoint(given)
        _require(given.equal(y), "adjoint changes its input: work on a copy")
        return back

    def adjoint(self) -> None:
        operator = self._map()
        for seed in range(3):
            x = _random((2, *self._image_shape), self._device, seed) - 0.5
            image = operator.forward(x.clone())
            y = _random(tuple(image.shape), self._device, seed + 10) - 0.5
            left, right = float((image * y).sum()), float((x * operator.adjoint(y.clone())).sum())
            _require(
                abs(left - right) <= 1e-3 * float(image.norm() * y.norm()) / y.numel() ** 0.5,
                f"⟨Ax, y⟩ = {left:.5g} but ⟨x, Aᵀy⟩ = {right:.5g}: adjoint must transpose "
                "a linear forward. Flip the kernel, and match its scale and edges",
            )

    def positive(self) -> None:
        image = self._map().forward((self._input() > 0.85).float())
        _require(
            image.min() >= -1e-4 * image.max(), "Ax is negative for x ≥ 0, so is no Poisson rate"
        )

    def transfer(self) -> None:
        if "fourier" in self._component.offers():
            operator, x = self._map(), self._input()
            _require(operator.transfer is not None, "it offers `fourier`: set the map's `transfer`")
            filtered = torch.fft.irfft2(torch.fft.rfft2(x) * operator.transfer, s=x.shape[-2:])
            _require(_close(filtered, operator.forward(x)), "`transfer` must be its kernel's rfft2")


class _DenoiserRules(_Rules):
    def _input(self) -> Tensor:
        channels = 1 if self._component.unsuitable(3) else 3
        return _random((2, channels, *SIZE), self._device)

    def _call(self, x: Tensor) -> Tensor:
        return self._component.build(x.shape[1], self._device)(x, 0.1)


class _MetricRules(_Rules):
    ORDER = ("shapes", "inputs", "seeding", "batch")

    def _input(self) -> Tensor:
        return _random((2, 3, *SIZE), self._device)

    def _shape(self, x: Tensor) -> tuple[int, ...]:
        return (len(x),)

    def _call(self, x: Tensor) -> Tensor:
        return self._component.score(x, x.flip(-1)).float()


class _MethodRules(_Rules):
    """The input is the counts, and the prior a stand-in that shrinks towards grey."""

    ORDER: tuple[str, ...] = ("shapes", "inputs", "seeding", "device")

    @cached_property
    def _operator(self) -> Operator:
        classes = self._registry.of(Operator)
        for cls in (classes["blur"], *classes.values()):
            with suppress(ValueError):
                operator: Operator = cls()
                if not (operator.unavailable() or self._component.unsuitable(operator, None)):
                    return operator
        raise Unavailable("no operator here suits it")

    def _input(self) -> Tensor:
        truth = _random((3, *SIZE), CPU).numpy()
        counts = simulate(truth, self._operator.build((3, *SIZE), CPU), ALPHA, 0)
        return torch.tensor(counts, device=self._device)[None]

    def _shape(self, x: Tensor) -> tuple[int, ...]:
        return (1, 3, *SIZE)

    def _setting(self, counts: Tensor) -> tuple[Problem, Prior]:
        problem = Problem(counts, self._operator.build((3, *SIZE), self._device), ALPHA)
        return problem, Prior(lambda x, _: 0.5 * x + 0.25, self._component.noise_models[0])

    def _call(self, x: Tensor) -> Tensor:
        return self._component.solve(*self._setting(x))


class _SamplerRules(_MethodRules):
    ORDER = (*_MethodRules.ORDER, "state", "randomness")

    def _chain(self, counts: Tensor, seed: int = 0) -> Chain:
        budget = {"chains": 2, "nfe": 2 * 20 * self._component.step_cost()}
        return Chain(self._component.model_copy(update=budget), *self._setting(counts), seed)

    def _call(self, x: Tensor, seed: int = 0) -> Tensor:
        try:
            return self._chain(x, seed).run().mean()[None]
        except Diverged as error:
            raise Breach(f"at its defaults it {error}") from error

    def state(self) -> None:
        chain = self._chain(self._input())
        start = chain.target.problem.start().repeat(2, 1, 1, 1)
        state = chain.sampler.init(start, chain.target, chain.rng)
        before = [tensor.clone() for tensor in _tensors(state)]
        chain.sampler.step(state, chain.target, chain.rng)
        _require(
            all(map(torch.equal, before, _tensors(state))),
            "step changes its state in place: return new tensors",
        )

    def randomness(self) -> None:
        _require(
            not _close(self._call(self._input(), 1), self._call(self._input(), 2)),
            "two seeds give the same chain: draw noise with `generator=rng`",
        )


def _tensors(state: Any) -> Iterator[Tensor]:
    if isinstance(state, Tensor):
        yield state
    elif isinstance(state, dict | list | tuple):
        for part in state.values() if isinstance(state, dict) else state:
            yield from _tensors(part)


def rules_for(
    component: Component, registry: Registry, device: torch.device
) -> list[tuple[str, Callable[[], object]]]:
    if isinstance(component, Dataset):
        return [("images", partial(_check_dataset, component))]
    kinds = (
        (Operator, _OperatorRules),
        (Denoiser, _DenoiserRules),
        (Metric, _MetricRules),
        (Sampler, _SamplerRules),
        (Method, _MethodRules),
    )
    rules = next(
        cls(component, registry, device) for base, cls in kinds if isinstance(component, base)
    )
    return [(name, getattr(rules, name)) for name in rules.ORDER]


def _check_dataset(dataset: Dataset) -> None:
    if any(not asset.find() for asset in dataset.assets()):
        raise Unavailable(f"its files are not here: `pnpbench fetch {dataset.name}`")
    first, second = load_images(dataset), load_images(dataset)
    _require(
        all(np.array_equal(a.pixels, b.pixels) for a, b in zip(first, second, strict=True)),
        "two loads differ: sort the files, and seed any generator",
    )
