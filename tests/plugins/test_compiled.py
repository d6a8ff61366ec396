"""The compiled convolution against torch's, in float64."""

import copy

import pytest
import torch
from torch import nn
from torch.nn import functional

from helpers import CPU, as_tensor, photograph
from pnpbench.scoring.meter import Meter
from pnpbench_plugins.denoisers.base import Base, ProxBase
from pnpbench_plugins.networks import compiled
from pnpbench_plugins.networks.foreign import accelerate


@pytest.fixture
def kernel():
    if compiled.library() is None:
        pytest.skip("needs Linux, AVX2 and a C compiler")


def last(x):
    return x.permute(0, 2, 3, 1)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize(("side", "doubling"), [(3, False), (1, False), (2, False), (2, True)])
def test_any_shape_gives_the_plain_layers(kernel, monkeypatch, threads, side, doubling):
    monkeypatch.setattr(torch, "get_num_threads", lambda: threads)
    torch.manual_seed(threads)
    for turn in range(48 if side == 3 else 16):
        count, inputs, outputs, height, width = (
            int(torch.randint(1, top, ())) for top in (4, 40, 170, 26, 26)
        )
        x = torch.randn(count, inputs, height + (side == 2), width + (side == 2))
        weight = torch.randn(outputs, inputs, side, side) / side / inputs**0.5
        weight, bias = weight.transpose(0, 1) if doubling else weight, torch.randn(outputs)
        plain = functional.conv_transpose2d if doubling else functional.conv2d
        geometry = (2, 0) if side == 2 else (1, side // 2)
        hidden = last(plain(x.double(), weight.double(), bias.double(), *geometry))
        mix = torch.randn(outputs, outputs) / outputs**0.5 if turn & 1 else None
        scale, onto = (torch.rand(hidden.shape) if turn & bit else None for bit in (2, 4))
        active = functional.silu(hidden.requires_grad_())
        expected = hidden if mix is None else active @ mix.double()
        expected = expected * (1 if scale is None else scale) + (0 if onto is None else onto)
        slopes = None if mix is None else []
        found = compiled.Convolution(weight, bias, mix, doubling)(last(x), onto, scale, slopes)
        torch.testing.assert_close(found.double(), expected, atol=3e-5, rtol=0)
        if slopes is not None:
            exact = torch.autograd.grad(active.sum(), hidden)[0]
            torch.testing.assert_close(slopes[0].double(), exact, atol=3e-5, rtol=0)


def test_the_activation_holds_at_any_size_and_passes_nan_on(kernel):
    sizes = torch.logspace(-8, 30, 4000)
    x = torch.cat([sizes, -sizes, torch.tensor([0, torch.nan])]).view(1, 1, -1, 1)
    found = compiled.Convolution(torch.ones(1, 1, 1, 1), mix=torch.ones(1, 1))(x)
    expected = functional.silu(x.double())
    torch.testing.assert_close(found.double(), expected, atol=1e-7, rtol=5e-7, equal_nan=True)


@pytest.mark.parametrize("side", [5, 19])
def test_wide_vectors_give_the_same_bits(kernel, monkeypatch, side):
    if torch.backends.cpu.get_cpu_capability() != "AVX512":
        pytest.skip("needs AVX-512")
    torch.manual_seed(0)
    x = torch.randn(2, side, 14, 128)
    weights = (torch.randn(144, 128, 3, 3) / 30, torch.randn(144), torch.randn(144, 144))
    wide = compiled.Convolution(*weights)(x)
    monkeypatch.setattr(torch.backends.cpu, "get_cpu_capability", lambda: "AVX2")
    assert compiled.Convolution(*weights)(x).equal(wide)


@pytest.mark.parametrize(
    "images",
    [
        [torch.zeros(1, 4, 4, 16)],
        [torch.zeros(1, 4, 4, 8).bfloat16()],
        [torch.zeros(1, 4, 4, 8), torch.zeros(1, 3, 4, 8)],
    ],
)
def test_an_image_that_the_kernel_would_misread_is_refused(kernel, images):
    with pytest.raises(TypeError, match="8 channels of float32"):
        compiled.Convolution(torch.zeros(8, 8, 3, 3))(*images)


@pytest.mark.parametrize("denoiser", [Base, ProxBase])
def test_without_a_compiler_the_image_and_its_gflop_are_the_same(kernel, monkeypatch, denoiser):
    x = as_tensor(photograph(33, 40))

    def counted():
        denoise, meter = denoiser(precision="float32").build(3, CPU), Meter(x.numel())
        with meter.counting():
            return denoise(x, 0.1), meter

    fast, fast_meter = counted()
    monkeypatch.setenv("PATH", "")
    assert compiled._built.__wrapped__(False) is None
    monkeypatch.setattr(compiled, "library", lambda: None)
    plain, plain_meter = counted()
    assert 0 < (fast - plain).abs().max() < 1e-5
    assert fast_meter.flop == plain_meter.flop > 0


def test_a_foreign_network_keeps_its_values_and_its_gradient(kernel):
    torch.manual_seed(0)
    plain = nn.Sequential(
        nn.Conv2d(3, 16, 3, padding=1),
        nn.Sequential(nn.Conv2d(16, 24, 3, padding=1), nn.SiLU(inplace=True)),
        nn.Conv2d(24, 24, 3, padding=1, padding_mode="reflect"),
        nn.Conv2d(24, 24, 3, padding=1, groups=3),
        nn.Conv2d(24, 8, 3, padding=1, stride=2),
        nn.Conv2d(8, 8, 3, padding=2, dilation=2),
        nn.Conv2d(8, 8, 3, padding=1, bias=False),
        nn.Conv2d(8, 5, 1),
    ).requires_grad_(False)
    fast, x = copy.deepcopy(plain), torch.randn(2, 3, 30, 23, requires_grad=True)
    accelerate(fast)
    swapped = [name for name, _ in fast.named_modules() if name.endswith(".plain")]
    assert swapped == ["0.plain", "1.0.plain", "6.plain", "7.plain"]
    found, expected = fast(x), plain(x)
    torch.testing.assert_close(found, expected, atol=1e-5, rtol=0)
    gradients = [torch.autograd.grad(y.square().sum(), x)[0] for y in (found, expected)]
    torch.testing.assert_close(*gradients, atol=1e-6, rtol=0)
