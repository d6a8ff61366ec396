"""The method `raw` returns the counts, so these tests see exactly what was read and written."""

import gzip
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import tifffile
from astropy.io import fits
from PIL import Image

from frames import bell, photons, restored, scene
from pnpbench import InputError
from pnpbench.io.kernels import read_kernel

pytestmark = pytest.mark.usefixtures("project")
STACK = np.stack([photons(50 * scene(30)[:, :22], seed) for seed in range(6)])
COUNTS = STACK[0]
FIRE = (257 * np.random.default_rng(0).integers(0, 256, (3, 256))).astype("u2")


def hdf5(path, values):
    h5py = pytest.importorskip("h5py")
    with h5py.File(path, "w") as file:
        file["scan/frame"] = values


def gzipped_fits(path, values):
    with gzip.open(path, "wb") as stream:
        fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(values)]).writeto(stream)


def with_thumbnail(path, values):
    with tifffile.TiffWriter(path) as tiff:
        tiff.write(values[::2, ::2], subfiletype=1)
        tiff.write(values)


def paletted_png(path, values):
    image = Image.fromarray(values.astype("u1"))
    image.putpalette((FIRE.T >> 8).flatten().tolist())
    image.save(path)


CONTAINERS = {
    "a.npz": lambda path, values: np.savez(path, frame=values, exposure=0.1),
    "a.mat": lambda path, values: scipy.io.savemat(path, {"frame": values, "note": "text"}),
    "a.h5": hdf5,
    "a.csv": lambda path, values: np.savetxt(path, values, "%d", ","),
    "signed.fits": lambda path, values: fits.writeto(path, values.astype("i2")),
    "bzero.fits": lambda path, values: fits.writeto(path, values),
    "a.fits.gz": gzipped_fits,
    "fire.tif": lambda path, values: tifffile.imwrite(path, values.astype("u1"), colormap=FIRE),
    "inverted.tif": lambda path, values: tifffile.imwrite(path, values, photometric="miniswhite"),
    "fire.png": paletted_png,
    "thumbnail.tif": with_thumbnail,
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_counts_and_kernels_are_the_stored_values(name):
    CONTAINERS[name](Path(name), COUNTS)
    np.testing.assert_allclose(restored(name, method="raw", alpha=100)[0], COUNTS, atol=1e-4)
    np.testing.assert_allclose(read_kernel(Path(name)), COUNTS / COUNTS.sum())


@pytest.mark.parametrize("text", ['"1,112","1,023"\n"1,138","2,000"', "1.112;1.023\n1.138;2.000"])
def test_counts_that_could_all_be_a_thousand_times_larger_are_refused(text):
    Path("a.csv").write_text(text)
    with pytest.raises(InputError, match="ambiguous"):
        restored("a.csv", method="raw", alpha=3000)
    assert read_kernel(Path("a.csv"))[1, 1] == pytest.approx(2000 / 5273)


def imagej(axes):
    return lambda path, values: tifffile.imwrite(path, values, imagej=True, metadata={"axes": axes})


def animated(path, values):
    first, *rest = (Image.fromarray(plane.astype("u1")) for plane in values)
    first.save(path, save_all=True, append_images=rest)


def samples(path, values):
    tifffile.imwrite(path, values, photometric="minisblack", planarconfig="contig")


STACKS = {
    "z3.tif": (STACK[:3], imagej("ZYX")),
    "c2.tif": (STACK[:2], imagej("CYX")),
    "tc.tif": (STACK.reshape(3, 2, 30, 22), imagej("TCYX")),
    "t3.ome.tif": (STACK[:3], lambda p, v: tifffile.imwrite(p, v, metadata={"axes": "TYX"})),
    "two samples.tif": (STACK[:2].transpose(1, 2, 0), samples),
    "four.tif": (STACK[:4], lambda p, v: tifffile.imwrite(p, v, photometric="rgb")),
    "two.npy": (STACK[:2].transpose(1, 2, 0), np.save),
    "animated.png": (STACK[:3], animated),
    "cube.fits": (STACK[:3], fits.writeto),
}


@pytest.mark.parametrize("name", STACKS)
def test_every_plane_is_restored_alone_and_keeps_its_place(name):
    values, write = STACKS[name]
    write(Path(name), values)
    found, record = restored(name, method="raw", alpha=100)
    np.testing.assert_allclose(found, values, atol=1e-4)
    assert len(record["planes"]) == values.size // COUNTS.size


def test_three_equal_channels_are_one_set_of_photons():
    quick = {"kernel": bell(), "alpha": 50, "overrides": {"nfe": 8}}
    grey, _ = restored(COUNTS, **quick)
    np.testing.assert_array_equal(restored(np.dstack([COUNTS] * 3), **quick)[0].T, [grey.T] * 3)


def test_each_channel_has_its_own_camera():
    ramp = np.tile(np.linspace(1, 60, 128), (128, 1))
    imagej("CYX")("c.tif", np.stack([3 * photons(ramp), 12 * photons(ramp, 1)]))
    _, record = restored("c.tif", gain="auto", method="raw")
    assert [one["gain"] for one in record["cameras"]] == pytest.approx([3, 12], rel=0.1)


@pytest.mark.parametrize("output", ["restored.tif", "restored-std.tif"])
def test_the_pixel_size_and_axes_are_kept(output):
    notes = {"axes": "ZYX", "unit": "um", "spacing": 0.3}
    tifffile.imwrite("a.tif", STACK[:2], imagej=True, resolution=(8, 4), metadata=notes)
    restored("a.tif", overrides={"nfe": 8})
    with tifffile.TiffFile(f"restored/{output}") as tiff:
        assert (tiff.series[0].axes, tiff.pages[0].resolution) == ("ZYX", (8, 4))
        assert (tiff.imagej_metadata["unit"], tiff.imagej_metadata["spacing"]) == ("um", 0.3)
    tifffile.imwrite("a.ome.tif", STACK[:2], metadata={"axes": "TYX", "PhysicalSizeX": 0.11})
    restored("a.ome.tif", overrides={"nfe": 8})
    with tifffile.TiffFile(f"restored/{output}") as tiff:
        assert tiff.series[0].axes == "TYX"
        assert 'PhysicalSizeX="0.11"' in tiff.ome_metadata


def test_an_ambiguous_file_names_the_flag_that_settles_it():
    np.savez("two.npz", dark=STACK[1], light=COUNTS)
    with pytest.raises(InputError, match="--key among dark"):
        restored("two.npz")
    np.testing.assert_allclose(restored("two.npz", key="light", method="raw")[0], COUNTS, 1e-5)
    with pytest.raises(InputError, match="--axes ZYX or --axes YXZ"):
        restored(STACK.transpose(1, 2, 0))
    _, record = restored(STACK.transpose(1, 2, 0), axes="yxz", method="raw")
    assert len(record["planes"]) == 6


def test_the_input_is_never_overwritten():
    restored(COUNTS, method="raw")
    with pytest.raises(InputError, match="overwritten"):
        restored("restored/restored.tif")


def test_an_empty_plane_stays_empty():
    found, _ = restored(np.stack([COUNTS, 0 * COUNTS]), overrides={"nfe": 8})
    assert found[0].any()
    assert not found[1].any()
