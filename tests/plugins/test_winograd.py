"""The compiled convolution against torch's, in float64."""

import pytest
import torch
from torch.nn import functional

from helpers import CPU, as_tensor, photograph
from pnpbench.scoring.meter import Meter
from pnpbench_plugins.denoisers.base import Base, ProxBase
from pnpbench_plugins.networks import winograd


@pytest.fixture
def kernel():
    if winograd.compiled() is None:
        pytest.skip("needs Linux, AVX2 and a C compiler")


@pytest.mark.parametrize("threads", [1, 3])
def test_any_shape_gives_the_plain_convolution(kernel, monkeypatch, threads):
    monkeypatch.setattr(torch, "get_num_threads", lambda: threads)
    rng = torch.Generator().manual_seed(threads)
    for _ in range(60):
        count, eighths, outputs, height, width = (
            int(torch.randint(1, top, (), generator=rng)) for top in (4, 5, 40, 23, 23)
        )
        x = torch.randn(count, 8 * eighths, height, width, generator=rng)
        weight = torch.randn(outputs, 8 * eighths, 3, 3, generator=rng) / (72 * eighths) ** 0.5
        bias = torch.randn(outputs, generator=rng)
        expected = functional.conv2d(x.double(), weight.double(), bias.double(), padding=1)
        found = winograd.Winograd(weight, bias)(x)
        torch.testing.assert_close(found.double(), expected, atol=3e-5, rtol=0)


@pytest.mark.parametrize("x", [torch.zeros(1, 16, 4, 4), torch.zeros(1, 8, 4, 4).bfloat16()])
def test_an_image_that_the_kernel_would_misread_is_refused(kernel, x):
    with pytest.raises(TypeError, match="8 channels of float32"):
        winograd.Winograd(torch.zeros(8, 8, 3, 3))(x)


@pytest.mark.parametrize("denoiser", [Base, ProxBase])
def test_without_a_compiler_the_image_and_its_gflop_are_the_same(kernel, monkeypatch, denoiser):
    x = as_tensor(photograph(33, 40))

    def counted():
        denoise, meter = denoiser(precision="float32").build(3, CPU), Meter(x.numel())
        with meter.counting():
            return denoise(x, 0.1), meter

    fast, fast_meter = counted()
    monkeypatch.setenv("PATH", "")
    assert winograd.compiled.__wrapped__() is None
    monkeypatch.setattr(winograd, "compiled", lambda: None)
    plain, plain_meter = counted()
    assert 0 < (fast - plain).abs().max() < 1e-5
    assert fast_meter.flop == plain_meter.flop > 0
