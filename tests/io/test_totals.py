"""A dataset that is too large is refused before any of it is read."""

import sys

import numpy as np
import pytest
import tifffile

from helpers import photograph, write_png
from pnpbench import InputError, Unavailable
from pnpbench.io import limits
from pnpbench.io.frames import read_frames
from pnpbench_plugins.datasets.folder import Folder


def test_large_arrays_are_refused_from_their_headers(tmp_path):
    for number in range(65):  # sparse files
        np.lib.format.open_memmap(tmp_path / f"{number}.npy", "w+", "u1", (4096, 4096))
    with pytest.raises(InputError, match="over the limit of 1,073,741,824 values"):
        next(Folder(path=tmp_path).images())
    assert next(Folder(path=tmp_path, crop=8).images()).pixels.shape == (1, 8, 8)


@pytest.fixture
def mixed(tmp_path):
    h5py = pytest.importorskip("h5py")
    from pydicom.data import get_testdata_file

    write_png(tmp_path / "a.png", photograph(20, 24))
    write_png(tmp_path / "b.png", np.dstack([photograph(20, 24), np.full((20, 24), 9, "u1")]))
    np.save(tmp_path / "c.npy", np.zeros((5, 20, 24), "f4"))
    np.save(tmp_path / "d.npy", np.full((24, 24, 6), -1000, "i2"))
    tifffile.imwrite(tmp_path / "e.tif", np.zeros((6, 20, 24), "u1"))
    with h5py.File(tmp_path / "f.h5", "w") as file:
        file.create_dataset("x_test", (7, 1, 32, 24), "f4")
    get_testdata_file("CT_small.dcm", read=True, download=False).save_as(tmp_path / "g.dcm")
    return tmp_path


@pytest.mark.parametrize(
    "settings", [{}, {"crop": 9}, {"grey": True}, {"limit": 4}, {"limit": 22}, {"units": "hu"}]
)
def test_the_headers_give_the_very_total_that_would_be_read(mixed, monkeypatch, settings):
    dataset = Folder(path=mixed, size=16, **settings)
    total = sum(image.pixels.size for image in dataset.images())
    monkeypatch.setattr(limits, "MAX_TASK_VALUES", total)
    next(dataset.images())
    monkeypatch.setattr(limits, "MAX_TASK_VALUES", total - 1)
    with pytest.raises(InputError, match="over the limit"):
        next(dataset.images())


def test_without_h5py_only_hdf5_is_unavailable(mixed, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert read_frames(mixed / "a.png").axes == "YXS"
    for read in (read_frames, lambda path: next(Folder(path=path).images())):
        with pytest.raises(Unavailable, match="pip install h5py"):
            read(mixed / "f.h5")
