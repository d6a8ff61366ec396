"""The compiled circular convolution against scipy's, in float64."""

from itertools import product

import numpy as np
import pytest
import torch
from scipy import ndimage

from helpers import CPU
from pnpbench.scoring.meter import Meter
from pnpbench_plugins.operators import filtering
from pnpbench_plugins.operators.convolution import CircularConvolution

KERNEL = np.random.default_rng(0).dirichlet(np.ones(35)).reshape(5, 7)


@pytest.fixture(autouse=True)
def compiler():
    if filtering.library() is None:
        pytest.skip("needs Linux, AVX2 and a C compiler")


def random(*shape):
    return torch.rand(shape, generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize(("height", "width"), list(product(filtering.SIDES, repeat=2)))
@pytest.mark.parametrize("channels", [1, 3])
def test_every_size_gives_the_convolution_and_its_transpose(channels, height, width):
    x = random(2, channels, width, height).mT
    blur = CircularConvolution(KERNEL, x.shape[1:], CPU)
    assert blur._ahead.takes(x)
    for ours, theirs in ((blur.forward, ndimage.convolve), (blur.adjoint, ndimage.correlate)):
        expected = theirs(x.double().numpy(), KERNEL[None, None], mode="wrap")
        np.testing.assert_allclose(ours(x), expected, atol=5e-7, rtol=0)


def test_an_image_owes_nothing_to_the_rest_of_its_batch():
    x, blur = random(2, 3, 64, 64), CircularConvolution(KERNEL, (3, 64, 64), CPU)
    x[0] = torch.nan
    assert blur.forward(x)[1:].equal(blur.forward(x[1:]))


def test_derivatives_and_other_types_are_left_to_torch():
    x, blur = random(1, 3, 64, 64), CircularConvolution(KERNEL, (3, 64, 64), CPU)
    ahead, back, tracked = blur.forward(x), blur.adjoint(x), x.clone().requires_grad_()
    torch.testing.assert_close(torch.autograd.grad(blur.forward(tracked), tracked, x)[0], back)
    torch.testing.assert_close(torch.func.jvp(blur.forward, (x,), (x,))[1], ahead)
    torch.testing.assert_close(torch.vmap(blur.forward)(x[None])[0], ahead)
    torch.testing.assert_close(blur.forward(x.double()).float(), ahead)
    torch.testing.assert_close(blur.forward(x[0]), ahead[0])


def test_its_operations_are_counted_as_torchs_are(monkeypatch):
    def counted():
        blur, x, meter = (
            CircularConvolution(KERNEL, (3, 64, 128), CPU),
            random(2, 3, 64, 128),
            Meter(1),
        )
        with meter.counting():
            blur.adjoint(x)
        return meter.flop

    ours = counted()
    monkeypatch.setattr(filtering, "library", lambda: None)
    assert ours == counted() > 0
