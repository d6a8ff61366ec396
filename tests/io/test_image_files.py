import struct
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

from helpers import photograph, write_png
from pnpbench import InputError
from pnpbench.io.images import read_image
from pnpbench_plugins.datasets.folder import Folder

RGB = photograph(13, 18)
GREY = RGB[..., 0]
OPAQUE = np.full_like(GREY, 255)
DEEP = RGB.astype("u2") * 257


def pillow(image, **options):
    return lambda path: image.save(path, **options)


def tiff(values, **options):
    return lambda path: tifffile.imwrite(path, values, **options)


def npy(values):
    return lambda path: np.save(path, values)


def deep_png(values):
    return lambda path: path.write_bytes(imagecodecs.png_encode(np.ascontiguousarray(values)))


def paletted(pixels):
    colours, indices = np.unique(pixels.reshape(-1, 3), axis=0, return_inverse=True)
    image = Image.fromarray(indices.reshape(pixels.shape[:2]).astype("u1"))
    image.putpalette(colours.flatten().tolist())
    return image


TWINS = {
    "8.PNG": (RGB, pillow(Image.fromarray(RGB))),
    "16.png": (RGB, deep_png(DEEP)),
    "16 alpha.png": (RGB, deep_png(np.dstack([DEEP, 257 * OPAQUE.astype("u2")]))),
    "alpha.png": (RGB, pillow(Image.fromarray(np.dstack([RGB, OPAQUE])))),
    "palette.png": (RGB, pillow(paletted(RGB))),
    "palette.tif": (RGB, pillow(paletted(RGB))),
    "cmyk.tif": (RGB, pillow(Image.fromarray(RGB).convert("CMYK"))),
    "lzw.TIFF": (RGB, tiff(DEEP, compression="lzw")),
    "big-endian.tif": (RGB, tiff(DEEP, byteorder=">")),
    "planar.tif": (RGB, tiff(DEEP.transpose(2, 0, 1), photometric="rgb", planarconfig="separate")),
    "float.tif": (RGB, tiff((RGB / 255).astype("f4"), photometric="rgb")),
    "turned.tif": (RGB, tiff(np.rot90(RGB), extratags=[(274, "H", 1, 6, True)])),
    "float.npy": (RGB, npy(RGB / 255)),
    "channels first.npy": (RGB, npy(RGB.transpose(2, 0, 1))),
    "really a png.jpg": (RGB, pillow(Image.fromarray(RGB), format="PNG")),
    "grey.png": (GREY, pillow(Image.fromarray(GREY))),
    "grey 16.png": (GREY, deep_png(DEEP[..., 0])),
    "grey alpha.png": (GREY, pillow(Image.fromarray(np.dstack([GREY, OPAQUE])))),
    "grey palette.png": (GREY, pillow(paletted(np.dstack([GREY] * 3)))),
    "inverted.tif": (GREY, tiff(255 - GREY, photometric="miniswhite")),
    "grey.npy": (GREY, npy(DEEP[..., 0])),
}


@pytest.mark.parametrize("name", TWINS)
def test_each_form_equals_its_clean_twin(tmp_path, name):
    clean, write = TWINS[name]
    write(tmp_path / name)
    expected = (np.atleast_3d(clean).transpose(2, 0, 1) / 255).astype("f4")
    np.testing.assert_array_equal(read_image(tmp_path / name), expected, strict=True)


@pytest.mark.parametrize(("name", "writer"), [("a.png", deep_png), ("a.tif", tiff)])
def test_sixteen_bits_are_never_cut_to_eight(tmp_path, name, writer):
    faint = np.arange(60, dtype="u2").reshape(4, 5, 3)
    writer(faint)(tmp_path / name)
    np.testing.assert_allclose(read_image(tmp_path / name) * 65535, faint.transpose(2, 0, 1), 1e-6)


@pytest.mark.parametrize("mode", ["RGB", "CMYK"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_jpeg_rotation_equals_pillows(tmp_path, mode, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(RGB).convert(mode).save(tmp_path / "a.jpg", exif=exif)
    with Image.open(tmp_path / "a.jpg") as image:
        expected = np.asarray(ImageOps.exif_transpose(image).convert("RGB")) / 255
    np.testing.assert_allclose(read_image(tmp_path / "a.jpg"), expected.transpose(2, 0, 1), 1e-6)


def huge_png(side):
    def chunk(kind, body):
        return (
            struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        )

    header = chunk(b"IHDR", struct.pack(">IIBBBBB", side, side, 8, 0, 0, 0, 0))
    return lambda path: path.write_bytes(b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", b""))


@pytest.mark.parametrize(
    ("name", "write", "cause"),
    [
        ("nan.npy", npy(np.full((9, 9), np.nan)), "81 of its values are NaN"),
        ("bright.npy", npy(RGB.astype(float)), r"scale them to \[0, 1\]"),
        ("slab.npy", npy(np.zeros((9, 12, 7), "u1")), "axes"),
        ("objects.npy", npy(np.array([{}])), "damaged"),
        ("empty.png", lambda path: path.touch(), "empty"),
        ("text.png", lambda path: path.write_text("hello"), "damaged"),
        ("large.png", huge_png(5000), "over the limit"),
        ("vast.png", huge_png(100_000), "over the limit"),
    ],
)
def test_a_bad_image_is_named_with_its_cause(tmp_path, name, write, cause):
    write(tmp_path / name)
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        list(Folder(path=tmp_path).images())


def test_a_folder_names_every_image_once_and_skips_hidden_files(tmp_path):
    (tmp_path / ".thumbs").mkdir()
    for name in ("cafe\u0301 noir.PNG", "twin.png", "twin.tif", "v1.2.png", ".thumbs/x.png"):
        write_png(tmp_path / name, RGB)
    for name in ("._twin.png", "Thumbs.db", "notes.txt"):
        (tmp_path / name).write_text("not an image")
    names = [image.name for image in Folder(path=tmp_path).images()]
    assert names == ["café noir", "twin.png", "twin.tif", "v1.2"]


def test_crops_are_central(tmp_path):
    write_png(tmp_path / "a.png", RGB)
    (image,) = Folder(path=tmp_path, crop=6).images()
    np.testing.assert_allclose(image.pixels * 255, RGB[3:9, 6:12].transpose(2, 0, 1), 1e-6)


def test_each_plane_of_a_stack_is_an_image(tmp_path):
    tifffile.imwrite(
        tmp_path / "z.tif", RGB.transpose(2, 0, 1), imagej=True, metadata={"axes": "ZYX"}
    )
    images = list(Folder(path=tmp_path).images())
    assert [image.name for image in images] == ["z-0000", "z-0001", "z-0002"]
    np.testing.assert_allclose(255 * images[2].pixels[0], RGB[..., 2], 1e-6)


def test_twelve_bits_in_sixteen_are_noticed(tmp_path, caplog):
    tifffile.imwrite(tmp_path / "a.tif", GREY.astype("u2") * 16)
    (image,) = Folder(path=tmp_path, white=4080).images()
    np.testing.assert_allclose(255 * image.pixels[0], GREY, 1e-6)
    assert not caplog.text
    list(Folder(path=tmp_path).images())
    assert "set white = 4095" in caplog.text


def test_too_many_values_are_refused_from_the_headers(tmp_path):
    for number in range(65):  # none of them has any pixels to load
        huge_png(4096)(tmp_path / f"{number}.png")
    with pytest.raises(InputError, match="over the limit of 1,073,741,824 values"):
        next(Folder(path=tmp_path).images())
