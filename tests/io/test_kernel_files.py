import numpy as np
import pytest
import scipy.io

from helpers import write_png
from pnpbench import InputError
from pnpbench.io.kernels import read_kernel

KERNEL = np.array([[0.5, 2, 0], [1.5, 4, 12]])
TEXTS = {
    "spaces": "0.5 2 0\n1.5   4 1.2e1\n",
    "commas": "0.5, 2, 0\r\n1.5, 4, 12\r\n\r\n",
    "semicolons": "0,5;2;0;\n1,5;4;12;\n;;;\n",
    "tabs": "0,5\t2\t0\n1,5\t4\t12",
    "spaced decimal commas": "0,5 2 0\n1,5 4 12",
    "quoted decimal commas": '"0,5","2","0"\n"1,5","4","12"',
    "header": "left,middle,right\n0.5,2,0\n1.5,4,12",
    "title and comment": "PSF; measured 2 May\n# raw\n\n0.5,2,0\n1.5,4,12",
    "excel hint": "sep=;\n0,5;2;0\n1,5;4;12",
    "pandas": ",0,1,2\n0,0.5,2,0\n1,1.5,4,12",
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("form", TEXTS)
def test_text_kernels(tmp_path, form, encoding):
    (tmp_path / "k.CSV").write_bytes(TEXTS[form].encode(encoding))
    np.testing.assert_allclose(read_kernel(tmp_path / "k.CSV"), KERNEL / 20)


def test_binary_kernels(tmp_path):
    np.save(tmp_path / "k.npy", KERNEL)
    write_png(tmp_path / "k.png", (20 * KERNEL).astype("u1"))
    scipy.io.savemat(tmp_path / "k.mat", {"psf": KERNEL, "note": "text", "scale": 3})
    for name in ("k.npy", "k.png", "k.mat"):
        np.testing.assert_allclose(read_kernel(tmp_path / name), KERNEL / 20)


def test_cell_arrays_in_both_matlab_formats(tmp_path):
    cells = np.empty((1, 2), object)
    cells[0] = np.ones((4, 4)), KERNEL
    scipy.io.savemat(tmp_path / "old.mat", {"kernels": cells})
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "new.mat", "w", userblock_size=512) as file:
        stored = [file.create_dataset(f"#refs#/{i}", data=k.T).ref for i, k in enumerate(cells[0])]
        file["kernels"] = np.array(stored, h5py.ref_dtype)[:, None]
    for name in ("old.mat", "new.mat"):
        np.testing.assert_allclose(read_kernel(tmp_path / name, 1), KERNEL / 20)
        for index in (None, 2):
            with pytest.raises(InputError, match="holds 2 kernels"):
                read_kernel(tmp_path / name, index)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1 2\n3 -4", "negative"),
        ("0 0\n0 0", "all zeros"),
        ("nan 2\n3 4", "NaN"),
        ("1 2 4\n4 5", "line 2"),
        ("#DIV/0!,2\n4,5\n1,1", "line 1: '#DIV/0!'"),
        ("3;#N/A\n4;#N/A", "line 1: '#N/A'"),
        ("1,,3\n4,5,6", "line 1"),
        ("1 x 3\n4 5 6", "line 1: 'x' is not a number"),
        ("O 2 3\n4 5 6", "line 1: 'O' is not a number"),
        ("0,25\n0,5\n0,25", "decimal comma"),
        ("1,5;2\n3.5;4", "mixes"),
        ('900,"12,500"\n900,900', "'12,500' is ambiguous"),
        ("only words", "no rows"),
    ],
)
def test_a_bad_kernel_is_named_with_its_cause(tmp_path, text, cause):
    (tmp_path / "k.txt").write_text(text)
    with pytest.raises(InputError, match=f"k.txt.*{cause}"):
        read_kernel(tmp_path / "k.txt")


@pytest.mark.parametrize(
    "text", ["500;12 500\n1;2", "500 12'500\n1 2", '500.0,"12,500.0"\n1,2', "500,0;12.500,0\n1;2"]
)
def test_thousands_separators_are_read_where_they_can_be_nothing_else(tmp_path, text):
    (tmp_path / "k.csv").write_text(text)
    np.testing.assert_allclose(read_kernel(tmp_path / "k.csv") * 13003, [[500, 12500], [1, 2]])
