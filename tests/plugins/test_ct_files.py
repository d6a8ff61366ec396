from functools import partial
from pathlib import Path

import imagecodecs
import numpy as np
import pydicom
import pytest
import tifffile

import pnpbench
from helpers import run
from pnpbench import InputError
from pnpbench_plugins.datasets.folder import Folder
from pnpbench_plugins.datasets.lidc import LIDC
from pnpbench_plugins.sources import sources_under

UNITS = np.linspace(-1200, 1300, 16 * 16).round(-1).reshape(16, 16)
WINDOWED = (UNITS.clip(-1000, 1000) + 1000) / 2000


def write_dicom(path, stored, z=0.0, series="1.2.3", **tags):
    file = pydicom.Dataset()
    file.SOPClassUID, file.SOPInstanceUID = pydicom.uid.CTImageStorage, pydicom.uid.generate_uid()
    file.set_pixel_data(stored, "MONOCHROME2", 16)
    usual = {
        "Modality": "CT",
        "RescaleSlope": 1,
        "RescaleIntercept": 0,
        "PatientName": "Secret^Name",
    }
    file.update(usual | {"SeriesInstanceUID": series, "ImagePositionPatient": [0, 0, z]} | tags)
    path.parent.mkdir(parents=True, exist_ok=True)
    file.save_as(path, enforce_file_format=True)
    return file


def read(path, **values):
    return {image.name: image.pixels[0] for image in Folder(path=path, **values).images()}


def test_slope_intercept_and_signed_pixels(tmp_path):
    write_dicom(tmp_path / "a.dcm", UNITS.astype("i2"))
    scaled = ((UNITS + 2000) / 2).astype("u2")
    write_dicom(tmp_path / "b", scaled, z=1, RescaleSlope=2, RescaleIntercept=-2000)
    images = read(tmp_path)
    assert len(images) == 2
    for pixels in images.values():
        np.testing.assert_allclose(pixels, WINDOWED, atol=1e-6)


@pytest.mark.parametrize(("kind", "stored", "tag"), [("i2", 3000, 3000), ("u2", 63536, -2000)])
def test_padding_becomes_air(tmp_path, kind, stored, tag):
    pixels = np.zeros((4, 4), kind)
    pixels[0, 0] = stored
    file = write_dicom(tmp_path / "a.dcm", pixels)
    file.add_new("PixelPaddingValue", "SS", tag)
    file.save_as(tmp_path / "a.dcm", enforce_file_format=True)
    (found,) = read(tmp_path).values()
    assert found[0, :2].tolist() == [0, 0.5]


def test_a_series_is_ordered_by_position_and_strays_are_left_out(tmp_path):
    for name, z in (("1-01", 9.0), ("1-02", -100.5), ("1-03", 10.0)):
        flat = np.full((4, 4), round(2 * z), "i2")
        write_dicom(tmp_path / "study" / f"{name}.dcm", flat, z, InstanceNumber=name[-1])
    write_dicom(tmp_path / "scout.dcm", np.zeros((4, 4), "i2"), ImageType=["ORIGINAL", "LOCALIZER"])
    write_dicom(tmp_path / "xray.dcm", np.zeros((4, 4), "i2"), Modality="DX")
    (tmp_path / "study" / "069.xml").write_text("<LidcReadMessage/>")
    (tmp_path / "LICENSE").write_text("terms")
    assert [round(2000 * p[0, 0] - 1000) for p in read(tmp_path).values()] == [-201, 18, 20]


@pytest.mark.parametrize("length", [100, 400, -50])
def test_a_cut_dicom_file_is_named(tmp_path, length):
    write_dicom(tmp_path / "cut.dcm", UNITS.astype("i2"))
    (tmp_path / "cut.dcm").write_bytes((tmp_path / "cut.dcm").read_bytes()[:length])
    with pytest.raises(InputError, match=r"cut\.dcm"):
        read(tmp_path)


def test_hounsfield_arrays_are_windowed_and_shrunk_by_area(tmp_path):
    np.save(tmp_path / "volume.npy", np.stack([UNITS, UNITS.T]).astype("i2"))
    expected = WINDOWED.reshape(8, 2, 8, 2).mean((1, 3))
    np.testing.assert_allclose(list(read(tmp_path, size=8).values()), [expected, expected.T], 1e-6)
    np.save(tmp_path / "volume.npy", np.full((5, 5), 40))
    assert read(tmp_path, units="hu")["volume"][0, 0] == pytest.approx(0.52)


@pytest.mark.parametrize(
    ("name", "count", "axis", "settings"),
    [("v.npy", 10, 2, {}), ("v.npy", 5, 0, {}), ("v.tif", 3, 0, {"units": "hu"})],
)
def test_a_volume_has_its_slices_first_or_last(tmp_path, name, count, axis, settings):
    volume = np.stack([np.roll(UNITS, n) for n in range(count)], axis).astype("i2")
    write = np.save if name == "v.npy" else partial(tifffile.imwrite, photometric="rgb")
    write(tmp_path / name, volume)
    expected = [np.roll(WINDOWED, n) for n in range(count)]
    np.testing.assert_allclose(list(read(tmp_path, **settings).values()), expected, atol=1e-6)


def test_a_stack_in_the_unit_range_is_read_as_slices(tmp_path):
    np.save(tmp_path / "v.npy", np.stack([WINDOWED] * 5))
    np.testing.assert_allclose(list(read(tmp_path).values()), [WINDOWED] * 5, atol=1e-6)


@pytest.mark.parametrize(
    ("syntax", "encode"),
    [
        (pydicom.uid.JPEGLosslessSV1, partial(imagecodecs.ljpeg_encode, bitspersample=16)),
        (pydicom.uid.JPEGLSLossless, imagecodecs.jpegls_encode),
    ],
)
def test_lossless_jpeg_is_exact_for_signed_pixels(tmp_path, syntax, encode):
    file = write_dicom(tmp_path / "a.dcm", UNITS.astype("i2"))
    file.PixelData = pydicom.encaps.encapsulate([bytes(encode(UNITS.astype("i2").view("u2")))])
    file.file_meta.TransferSyntaxUID = syntax
    file.save_as(tmp_path / "a.dcm", enforce_file_format=True)
    np.testing.assert_allclose(list(read(tmp_path).values()), [WINDOWED], atol=1e-6)


def test_enhanced_ct_has_a_rescale_and_a_position_for_each_frame(tmp_path):
    def group(**tags):
        made = pydicom.Dataset()
        made.update(tags)
        return made

    frames = [
        group(
            PixelValueTransformationSequence=[group(RescaleSlope=1, RescaleIntercept=10 * z)],
            PlanePositionSequence=[group(ImagePositionPatient=[0, 0, z])],
        )
        for z in (3, 1, 2)
    ]
    tags = {"SOPClassUID": pydicom.uid.EnhancedCTImageStorage, "RescaleSlope": None}
    zeros = np.zeros((3, 4, 4), "i2")
    write_dicom(tmp_path / "a.dcm", zeros, PerFrameFunctionalGroupsSequence=frames, **tags)
    assert [round(2000 * p[0, 0] - 1000) for p in read(tmp_path).values()] == [10, 20, 30]


def test_several_frames_and_no_preamble(tmp_path):
    write_dicom(tmp_path / "a", np.stack([UNITS, UNITS.T]).astype("i2"))
    (tmp_path / "a").write_bytes((tmp_path / "a").read_bytes()[132:])
    np.testing.assert_allclose(list(read(tmp_path).values()), [WINDOWED, WINDOWED.T], atol=1e-6)


@pytest.mark.parametrize(
    ("tags", "reason"),
    [
        ({"SOPClassUID": pydicom.uid.SecondaryCaptureImageStorage}, "dose screen"),
        ({"RescaleType": "Z_EFF"}, "RescaleType is Z_EFF"),
    ],
)
def test_what_is_not_in_hounsfield_units_is_left_out(tmp_path, caplog, tags, reason):
    write_dicom(tmp_path / "a.dcm", UNITS.astype("i2"))
    write_dicom(tmp_path / "b.dcm", UNITS.astype("i2"), z=1, **tags)
    assert len(read(tmp_path)) == 1
    assert reason in caplog.text


def test_the_papers_hdf5_layout(tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "set.h5", "w") as file:
        file["x_train"], file["x_test"] = np.zeros((4, 1, 16, 16)), np.tile(WINDOWED, (3, 1, 1, 1))
    images = read(tmp_path / "set.h5", limit=2)
    assert list(images) == ["set-0000", "set-0001"]
    np.testing.assert_allclose(images["set-0001"], WINDOWED, 1e-6)
    with pytest.raises(InputError, match="x_test, x_train"):
        read(tmp_path, key="y")


def test_patient_metadata_never_reaches_results_or_reports(project):
    write_dicom(project / "Secret Name" / "Secret-1.dcm", UNITS.astype("i2"), PatientID="Secret7")
    Path("task.toml").write_text(
        'datasets = { name = "folder", path = "images" }\n'
        'operators = "identity"\nmethods = "wiener"'
    )
    rows = run(overrides={"path": "Secret Name", "alpha": 5})
    pnpbench.write_report("out")
    assert rows["status"].tolist() == ["ok"]
    assert "Secret" not in rows.to_csv()
    for file in Path("out").rglob("*.*"):
        assert "Secret" not in file.name
        assert b"Secret" not in file.read_bytes()


def test_lidc_splits_share_no_patient(data):
    patients = [
        {a.path.split("-")[2][:4] for a in sources_under(f"lidc/{s}")}
        for s in ("train", "val", "test")
    ]
    assert patients == [{"0001", "0002"}, {"0005"}, {"0003"}]
    for split, count in (("test", 5), ("val", 3)):
        images = np.stack([image.pixels for image in LIDC(split=split).images()])
        assert images.shape == (count, 1, 256, 256)
        assert np.median(images[images > 0.3]) == pytest.approx(0.5, abs=0.05)  # soft tissue
