"""The compiled CT product against torch's, which `test_ct.py` checks against ASTRA."""

import numpy as np
import pytest
import torch
from torch.autograd import forward_ad

from helpers import CPU
from pnpbench.scoring.meter import Meter
from pnpbench_plugins.operators.ct import CT
from pnpbench_plugins.operators.tomography import eightfold
from pnpbench_plugins.operators.tomography.geometry import folded_fully
from pnpbench_plugins.operators.tomography.sparse import SparseRadon

pytest.importorskip("astra", reason="ASTRA has no wheel for this platform")


@pytest.fixture
def kernel():
    if eightfold.compiled() is None:
        pytest.skip("needs Linux, AVX2 and a C compiler")


def folded(operator, shape):
    geometry = operator.geometry(shape)
    return SparseRadon(geometry, folded_fully(geometry), shape[0], CPU)


def counted(call, x):
    meter = Meter(x.numel())
    with meter.counting():
        result = call(x)
    return result, meter.flop


@pytest.mark.parametrize("threads", [1, 3])
def test_any_scan_gives_torchs_values_and_gflop(kernel, monkeypatch, threads):
    monkeypatch.setattr(torch, "get_num_threads", lambda: threads)
    rng = np.random.default_rng(threads)
    for _ in range(15):
        side, detectors, angles, count = rng.integers(2, (40, 60, 30, 4)).tolist()
        # Multiples of 15° repeat, so several rays read one stored row.
        operator = CT(degrees=(15 * rng.integers(-24, 24, angles)).tolist(), detectors=detectors)
        shape = (int(rng.choice([1, 3])), side, side)
        fast = folded(operator, shape)
        with monkeypatch.context() as patch:
            patch.setattr(eightfold, "compiled", lambda: None)
            plain = folded(operator, shape)
        for name, size in (("forward", (side, side)), ("adjoint", fast.sinogram_size)):
            x = torch.tensor(rng.random((count, shape[0], *size, 2), np.float32))[..., 0]
            with monkeypatch.context() as patch:
                patch.setattr(fast, "_product", None)  # so only the kernel can answer
                found, flop = counted(getattr(fast, name), x)
            expected, expected_flop = counted(getattr(plain, name), x)
            torch.testing.assert_close(found, expected, rtol=1e-5, atol=1e-6)
            assert flop == pytest.approx(expected_flop, rel=1e-9)


@pytest.mark.parametrize("side", [64, 128])
def test_the_gaps_between_an_images_lines_change_no_bit(kernel, monkeypatch, side):
    x = torch.rand(2, 1, side, side, generator=torch.Generator().manual_seed(side))
    found, flop = counted(folded(CT(angles=12), x.shape[1:]).forward, x)
    monkeypatch.setattr(eightfold.Eightfold, "stagger", lambda *_: None)
    expected, expected_flop = counted(folded(CT(angles=12), x.shape[1:]).forward, x)
    assert torch.equal(found, expected)
    assert flop == expected_flop


def test_gradients_pass_through_a_folded_scan(kernel):
    radon = folded(CT(angles=12), (1, 9, 9))
    x = torch.rand(1, 1, 9, 9, requires_grad=True)
    y = torch.rand(1, 1, *radon.sinogram_size, requires_grad=True)
    (of_x,) = torch.autograd.grad(radon.forward(x), x, y.detach())
    (of_y,) = torch.autograd.grad(radon.adjoint(y), y, x.detach())
    torch.testing.assert_close(of_x, radon.adjoint(y.detach()))
    torch.testing.assert_close(of_y, radon.forward(x.detach()))


def test_what_the_kernel_would_misread_is_left_to_torch(kernel):
    takes, flat = folded(CT(angles=12), (1, 9, 9))._compiled_forward.takes, torch.rand(1, 81)
    assert takes(flat)
    assert not any(map(takes, (flat[:, :64], flat.half(), flat.to("meta"))))
    with forward_ad.dual_level():
        assert not takes(forward_ad.make_dual(flat, flat))


def test_without_a_compiler_there_is_no_kernel(monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert eightfold.compiled.__wrapped__() is None
