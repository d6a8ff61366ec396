"""Other makers' files, and what is kept of their axes, pixel sizes and coordinates."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import tifffile
from astropy.io import fits
from astropy.wcs import WCS

import pnpbench
from frames import photons, restored, specimen
from pnpbench.io.frames import given_frames

pytestmark = pytest.mark.usefixtures("project")
STACK = np.stack([photons(40 * specimen(30)[:, :22], seed) for seed in range(6)])
COUNTS = STACK[0]


def copied(name, **options):
    return restored(name, method="raw", gain=1, **options)[0]


def pixel_out():
    """In µm, as tifffile alone finds it in the dialects that Fiji reads."""
    with tifffile.TiffFile("restored/restored.tif") as tiff:
        if tiff.is_ome:
            pixels = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]
            return pixels["PhysicalSizeY"], pixels["PhysicalSizeX"]
        unit = 1e4 if tiff.pages[0].resolutionunit == 3 else 1
        return tuple(unit / dots for dots in tiff.pages[0].resolution[::-1])


@pytest.mark.parametrize(("values", "size"), [(COUNTS, 1000.0), (STACK.astype("f4"), 0.0)])
def test_mrc(values, size):
    pytest.importorskip("mrcfile").write("a.mrc", values, voxel_size=size)
    assert copied("a.mrc") == pytest.approx(values, abs=1e-3)
    assert pixel_out() == pytest.approx((size / 1e4 or 1,) * 2)


def test_ome_zarr():
    zarr = pytest.importorskip("zarr")
    pytest.importorskip("bioio_ome_zarr")
    group = zarr.open_group("a.ome.zarr", mode="w", zarr_format=2)
    group.create_array("0", shape=STACK.shape, dtype="u2")[:] = STACK
    axes = [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [2, 0.2, 0.1]}]}
    group.attrs["multiscales"] = [
        {"version": "0.4", "name": "a", "axes": axes, "datasets": [level]}
    ]
    assert copied("a.ome.zarr") == pytest.approx(STACK, abs=1e-3)
    assert pixel_out() == pytest.approx((0.2, 0.1))


def test_a_real_czi_of_two_scenes(data):
    pytest.importorskip("bioio_czi")
    path = data / "formats" / "two_scenes.czi"
    with pytest.raises(pnpbench.InputError, match="--key among 0"):
        given_frames(path, path)
    first, second = (given_frames(path, path, key) for key in "01")
    assert (second.values.shape, second.axes) == ((2, 251, 251), "ZYX")
    assert second.pixel().width == pytest.approx(0.1956, abs=1e-4)
    assert not np.array_equal(first.values, second.values)


@pytest.mark.parametrize("kind", ["CZI", "ND2", "LIF", "MRC"])
def test_without_the_extra_the_format_and_the_extra_are_named(kind, monkeypatch):
    for module in ("mrcfile", "bioio_czi", "bioio_nd2", "bioio_lif"):
        monkeypatch.setitem(sys.modules, module, None)
    Path(name := f"a.{kind.lower()}").write_bytes(bytes(2000))
    packages = "mrcfile" if kind == "MRC" else f"bioio bioio-{kind.lower()}"
    message = f"is {kind}, which needs `pip install {packages}`"
    with pytest.raises(pnpbench.Unavailable, match=message):
        copied(name)


@pytest.mark.parametrize("planes", [2, 5])
def test_one_file_of_an_ome_set(planes):
    parts = "".join(
        f'<TiffData FirstT="{n}" IFD="0" PlaneCount="1"><UUID FileName="t{n}.ome.tif">urn:uuid:{n}'
        "</UUID></TiffData>"
        for n in range(planes)
    )
    head = '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:1">'
    whole = (
        f'{head}<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" '
        f'SizeX="22" SizeY="30" SizeZ="1" SizeC="1" SizeT="{planes}" PhysicalSizeX="0.2" '
        f'PhysicalSizeY="0.2">{parts}</Pixels></Image></OME>'
    )
    Path("set.companion.ome").write_text(whole)
    link = f'{head}<BinaryOnly MetadataFile="set.companion.ome" UUID="urn:uuid:9"/></OME>'
    for description in (whole, link):
        tifffile.imwrite("t1.ome.tif", COUNTS, description=description, metadata=None, ome=False)
        assert copied("t1.ome.tif") == pytest.approx(COUNTS, abs=1e-3)
        assert pixel_out() == pytest.approx((0.2, 0.2))


def test_each_series_of_an_ome_file_has_its_own_pixel_size():
    with tifffile.TiffWriter("a.ome.tif") as tiff:
        for values, size in ((np.tile(COUNTS, (4, 4)), 0.5), (STACK, 0.1)):
            notes = {"axes": "TYX"[-values.ndim :], "PhysicalSizeX": size, "PhysicalSizeY": size}
            tiff.write(values, metadata=notes)
    with pytest.raises(pnpbench.InputError, match="--key"):
        copied("a.ome.tif")
    assert copied("a.ome.tif", key="1") == pytest.approx(STACK, abs=1e-3)
    assert pixel_out() == pytest.approx((0.1, 0.1))


@pytest.mark.parametrize("sides", [(2, 3), (3, 2), (6, 1)])
def test_a_matlab_stack_has_its_planes_last(sides):
    stack = STACK.transpose(1, 2, 0).reshape(30, 22, *sides)
    scipy.io.savemat("a.mat", {"stack": stack})
    found, record = restored("a.mat", method="raw", gain=1)
    assert found.reshape(stack.shape) == pytest.approx(stack, abs=1e-3)
    assert record["input"]["axes"].startswith("YX")


def test_imagejs_signed_data():
    notes = {"cf": 0, "c0": -32768.0, "c1": 1.0}
    tifffile.imwrite("a.tif", COUNTS + np.uint16(2**15), imagej=True, metadata=notes)
    assert copied("a.tif") == pytest.approx(COUNTS, abs=1e-3)


def test_a_turned_frame_has_its_pixel_turned_too():
    turn = [(274, "H", 1, 6, True)]
    tifffile.imwrite("a.tif", COUNTS, resolution=(1e5, 5e4), resolutionunit=3, extratags=turn)
    assert copied("a.tif").shape == (22, 30)
    assert pixel_out() == pytest.approx((0.1, 0.2))


@pytest.mark.parametrize("colour", [False, True])
def test_a_unit_in_latin_1_reaches_the_result(colour):
    values = STACK[:3].transpose(1, 2, 0).astype("u1") if colour else COUNTS
    description = "ImageJ=1.53t\nunit=µm\n".encode("latin-1")
    tifffile.imwrite("a.tif", values, description=description, resolution=(10, 10), metadata=None)
    copied("a.tif")
    assert pixel_out() == pytest.approx((0.1, 0.1))


@pytest.mark.parametrize("rows", [8, 30])
@pytest.mark.parametrize("layout", ["pandas", "from 1", "xyz", "yxz"])
def test_row_numbers_and_coordinates_are_no_pixels(layout, rows):
    counts = COUNTS[:rows]
    down, across = np.indices(counts.shape).reshape(2, -1)
    table = pd.DataFrame({"x": across, "y": down, "value": counts.ravel()})
    if layout == "pandas":
        pd.DataFrame(counts).to_csv("a.csv")
    elif layout == "from 1":
        np.savetxt("a.csv", np.column_stack([np.arange(rows) + 1, counts]), "%d", "\t")
    else:
        table[[*layout[:2], "value"]].sample(frac=1, random_state=0).to_csv("a.csv", index=False)
    assert copied("a.csv") == pytest.approx(counts, abs=1e-3)


@pytest.mark.parametrize("extension", [False, True])
def test_a_fits_result_keeps_the_header_and_its_coordinates(extension):
    header = fits.Header({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 10, "CRVAL2": 20})
    header.update(CRPIX1=9, CRPIX2=4, CDELT1=-1e-4, CDELT2=1e-4, CROTA2=30, RADESYS="FK4")
    header.update(EQUINOX=1950.0, OBJECT="M 1")
    units = [fits.PrimaryHDU(COUNTS, header)]
    units = [fits.PrimaryHDU(), fits.ImageHDU(COUNTS, header)] if extension else units
    fits.HDUList(units).writeto("a.fits")
    found, _ = restored("a.fits", method="root-langevin", overrides={"nfe": 8})
    assert np.array_equal(fits.getdata("restored/restored.fits"), found)
    for name in ("restored", "restored-std"):
        kept = fits.getheader(f"restored/{name}.fits")
        assert kept["OBJECT"] == "M 1"
        assert WCS(kept).pixel_to_world(0, 0) == WCS(header).pixel_to_world(0, 0)
