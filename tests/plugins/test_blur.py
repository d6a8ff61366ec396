import numpy as np
import pytest
import scipy.io
import scipy.ndimage
import scipy.signal
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import CPU, assert_adjoint
from pnpbench import InputError
from pnpbench_plugins.operators.blur import Blur
from pnpbench_plugins.operators.convolution import CircularConvolution, OpenConvolution
from pnpbench_plugins.operators.identity import Identity


@pytest.mark.parametrize("size", [(3, 3), (4, 4), (5, 2), (1, 6), (11, 14)])
def test_blur_equals_scipy_for_asymmetric_and_even_kernels(size):
    rng = np.random.default_rng(0)
    kernel, image = rng.random(size), rng.random((11, 14))
    x = torch.tensor(image, dtype=torch.float32)[None, None]
    circular = CircularConvolution(kernel, (1, 11, 14), CPU).forward(x)[0, 0]
    np.testing.assert_allclose(circular, scipy.ndimage.convolve(image, kernel, mode="wrap"), 1e-5)
    inner = OpenConvolution(kernel, (1, 11, 14), CPU).forward(x)[0, 0]
    np.testing.assert_allclose(inner, scipy.signal.convolve2d(image, kernel, "valid"), 1e-5)


def test_the_kernel_is_centred_at_half_its_size():
    kernel = np.zeros((4, 6))
    kernel[2, 3] = 1
    x = torch.rand(1, 1, 9, 8)
    torch.testing.assert_close(CircularConvolution(kernel, (1, 9, 8), CPU).forward(x), x)


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(st.integers(7, 23), st.integers(7, 23), st.integers(1, 7), st.integers(1, 7))
def test_adjoint_identity(height, width, rows, columns):
    kernel = np.random.default_rng(rows).random((rows, columns))
    for convolution in (CircularConvolution, OpenConvolution):
        assert_adjoint(convolution(kernel, (3, height, width), CPU))


def test_normalised_operators_have_norm_one():
    for operator in (Identity(), Blur(kernel="motion"), Blur(kernel="box")):
        assert operator.build((3, 31, 17), CPU).norm == pytest.approx(1, abs=1e-5)


def test_named_kernels():
    gaussian = Blur().taps
    assert gaussian.shape == (25, 25)
    assert (gaussian.sum(0) * (np.arange(25) - 12) ** 2).sum() == pytest.approx(1.6**2, rel=1e-4)
    np.testing.assert_allclose(Blur(kernel="BOX").taps, np.full((9, 9), 1 / 81), 1e-6)
    first, again, other = (Blur(kernel="motion", seed=seed).taps for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert first.sum() == pytest.approx(1)
    assert scipy.ndimage.center_of_mass(first) == pytest.approx((7, 7), abs=1e-4)


def test_levin_kernels_are_in_matlab_orientation(data):
    upright = scipy.io.loadmat(data / "kernels" / "kernels_12.mat")["kernels"][0]
    taps = [Blur(kernel=f"levin{index}").taps for index in range(8)]
    assert [len(kernel) for kernel in taps] == [19, 17, 15, 27, 13, 21, 23, 23]
    h5py = pytest.importorskip("h5py")
    with h5py.File(data / "kernels" / "Levin09.mat") as file:
        stored = file[file["kernels"][()].flat[4]][()]
    np.testing.assert_allclose(taps[4], stored.T / stored.sum(), atol=1e-7)
    from_old_format = Blur(kernel=data / "kernels" / "kernels_12.mat", index=11).taps
    np.testing.assert_allclose(from_old_format, upright[11] / upright[11].sum(), atol=1e-7)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"kernel": "gausian"}, "did you mean 'gaussian'"),
        ({"kernel": "gone.npy"}, "gone.npy does not exist"),
        ({"kernel": "box", "std": 2}, "std does not apply"),
    ],
)
def test_bad_kernel_settings(values, message):
    with pytest.raises(InputError, match=message):
        Blur.parse(values, "task")
