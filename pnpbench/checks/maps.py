"""The rules for operators, denoisers and metrics."""

from contextlib import suppress
from functools import cached_property

import torch
from torch import Tensor

from pnpbench.checks.rules import SIZE, Rules, random_image, require
from pnpbench.errors import InputError, Unavailable
from pnpbench.model.operator import LinearMap


class OperatorRules(Rules):
    ORDER = (*Rules.ORDER, "adjoint", "positive", "transfer", "memory")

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
        return random_image((2, *self._image_shape), self._device)

    def _call(self, x: Tensor) -> Tensor:
        operator = self._map()
        y = operator.forward(x)
        given = y.clone()
        back = operator.adjoint(given)
        require(given.equal(y), "adjoint changes its input: work on a copy")
        return back

    def adjoint(self) -> None:
        operator = self._map()
        for seed in range(3):
            x = random_image((2, *self._image_shape), self._device, seed) - 0.5
            image = operator.forward(x.clone())
            y = random_image(tuple(image.shape), self._device, seed + 10) - 0.5
            left, right = float((image * y).sum()), float((x * operator.adjoint(y.clone())).sum())
            require(
                abs(left - right) <= 1e-3 * float(image.norm() * y.norm()) / y.numel() ** 0.5,
                f"⟨Ax, y⟩ = {left:.5g} but ⟨x, Aᵀy⟩ = {right:.5g}: adjoint must transpose "
                "a linear forward. Flip the kernel, and match its scale and edges",
            )

    def positive(self) -> None:
        image = self._map().forward((self._input() > 0.85).float())
        require(
            image.min() >= -1e-4 * image.max(), "Ax is negative for x ≥ 0, so is no Poisson rate"
        )

    def transfer(self) -> None:
        if "fourier" in self._component.offers():
            operator, x = self._map(), self._input()
            require(operator.transfer is not None, "it offers `fourier`: set the map's `transfer`")
            filtered = torch.fft.irfft2(torch.fft.rfft2(x) * operator.transfer, s=x.shape[-2:])
            require(
                self._agree(filtered, operator.forward(x)), "`transfer` must be its kernel's rfft2"
            )

    def memory(self) -> None:
        operator = self._map()
        self._require_no_memory(lambda x: operator.adjoint(operator.forward(x)), self._input())


class DenoiserRules(Rules):
    ORDER = (*Rules.ORDER, "memory")

    def memory(self) -> None:
        x = self._input()
        denoise = self._component.build(x.shape[1], self._device)
        self._require_no_memory(lambda noisy: denoise(noisy, 0.1), x)

    def _input(self) -> Tensor:
        channels = 1 if self._component.unsuitable(3) else 3
        return random_image((2, channels, *SIZE), self._device)

    def _call(self, x: Tensor) -> Tensor:
        return self._component.build(x.shape[1], self._device)(x, 0.1)


class MetricRules(Rules):
    ORDER = ("shapes", "inputs", "seeding", "batch")

    def _input(self) -> Tensor:
        return random_image((2, 3, *SIZE), self._device)

    def _shape(self, x: Tensor) -> tuple[int, ...]:
        return (len(x),)

    def _call(self, x: Tensor) -> Tensor:
        return self._component.score(x, x.flip(-1)).float()
