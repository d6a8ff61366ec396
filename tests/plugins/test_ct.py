import sys

import numpy as np
import pytest
import torch

import pnpbench
from helpers import CPU, assert_adjoint, relative_error, run
from pnpbench import Unavailable
from pnpbench.io.assets import cache_dir
from pnpbench_plugins.datasets.lidc import LIDC
from pnpbench_plugins.operators.ct import CT
from pnpbench_plugins.operators.tomography import toolbox
from pnpbench_plugins.operators.tomography.filters import FILTERS
from pnpbench_plugins.operators.tomography.geometry import FOLDINGS
from pnpbench_plugins.operators.tomography.on_device import OnDeviceRadon
from pnpbench_plugins.operators.tomography.sparse import SparseRadon

astra = pytest.importorskip("astra", reason="ASTRA has no wheel for this platform")

SCANS = [
    ((1, 33, 33), CT(angles=24)),
    ((3, 31, 20), CT(angles=17, arc=360, start=-30, detectors=40)),
    ((1, 16, 16), CT(angles=9, arc=100, detectors=13)),
    ((1, 21, 21), CT(degrees=(10, 10, 45, 80, 190, -135.5))),
]
ROUTES = [*FOLDINGS, "toolbox", "on-device"]


def projector(route, operator, shape):
    geometry = operator.geometry(shape)
    if route in FOLDINGS:
        return SparseRadon(geometry, FOLDINGS[route](geometry), shape[0], CPU)
    return (toolbox.ToolboxRadon if route == "toolbox" else OnDeviceRadon)(geometry, shape[0], CPU)


def astra_sinogram(image, angles, detectors):
    rays = astra.create_proj_geom("parallel", 1.0, detectors, np.asarray(angles))
    handle = astra.create_projector("linear", rays, astra.create_vol_geom(*image.shape))
    return astra.create_sino(np.ascontiguousarray(image), handle)[1]


def disc(side, radius, centre=(0, 0)):
    fine = (np.arange(8 * side) + 0.5) / 8 - side / 2
    inside = np.hypot(fine - centre[0], -fine[:, None] - centre[1]) < radius
    return torch.tensor(inside.reshape(side, 8, side, 8).mean((1, 3)), dtype=torch.float32)[
        None, None
    ]


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(("shape", "operator"), SCANS)
def test_projections_equal_astras_and_the_adjoint_is_exact(route, shape, operator):
    radon = projector(route, operator, shape)
    x = torch.rand(2, *shape, generator=torch.Generator().manual_seed(0))
    expected = astra_sinogram(x[1, -1].numpy(), radon.geometry.angles, radon.geometry.detectors)
    assert relative_error(radon.forward(x)[1, -1], expected) < 1e-5
    assert_adjoint(radon)


def test_the_default_scan_equals_astras_on_a_real_slice(data):
    pixels = next(LIDC(split="val").images()).pixels
    expected = astra_sinogram(pixels[0], np.linspace(0, np.pi, 360, endpoint=False), 363)
    for operator, tolerance in ((CT(), 1e-6), (CT(symmetry=8), 3e-5)):
        found = operator.build(pixels.shape, CPU).forward(torch.tensor(pixels)[None])
        assert relative_error(found[0, 0], expected) < tolerance


def test_a_discs_projections_are_its_chord_lengths():
    radon = CT(angles=30).build((1, 65, 65), CPU)
    angles = np.array(radon.geometry.angles)[:, None]
    offsets = np.arange(92) - 45.5 - (7 * np.cos(angles) - 4 * np.sin(angles))
    chords = 2 * np.sqrt((20**2 - offsets**2).clip(0))
    found = radon.forward(disc(65, 20, (7, -4)))[0, 0].numpy()
    # Interpolation costs about 1% of the diameter; a shift of half a pixel would cost 2.
    assert np.abs(found - chords)[np.abs(np.abs(offsets) - 20) > 2].max() < 0.5
    assert relative_error(found, chords) < 0.02


@pytest.mark.parametrize("window", FILTERS)
@pytest.mark.parametrize("arc", [180, 360])
def test_fbp_inverts_clean_projections(window, arc):
    radon, image = CT(angles=91, arc=arc).build((1, 48, 48), CPU), disc(48, 15, (4, 2))
    found = radon.fbp(radon.forward(image), window, 1.0)
    assert found[0, 0, 16:28, 22:34].mean() == pytest.approx(1, abs=0.01)
    assert relative_error(found, image) < 0.12


def test_the_norm_is_the_largest_singular_value():
    radon = CT(angles=12).build((1, 9, 9), CPU)
    matrix = radon.forward(torch.eye(81).view(81, 1, 9, 9)).flatten(1)
    assert radon.norm == pytest.approx(float(torch.linalg.matrix_norm(matrix, 2)), 1e-4)


def test_above_the_memory_limit_no_matrix_is_stored():
    operator = CT(angles=8, memory_limit_mb=0.01)
    assert isinstance(operator.build((1, 32, 32), CPU), toolbox.ToolboxRadon)
    elsewhere = operator.build((1, 32, 32), torch.device("meta"))
    assert elsewhere.adjoint(elsewhere.forward(elsewhere.ones())).is_meta


@pytest.mark.parametrize("damage", ["cut", "flipped", "empty", None])
def test_the_cache_is_used_and_rebuilt_when_damaged(tmp_path, monkeypatch, damage):
    monkeypatch.setenv("PNPBENCH_CACHE", str(tmp_path))
    x = torch.rand(1, 1, 20, 20)
    expected = CT(angles=10).build((1, 20, 20), CPU).forward(x)
    (file,) = (cache_dir() / "ct").iterdir()
    whole, middle = file.read_bytes(), file.stat().st_size // 3
    flipped = whole[:middle] + bytes([whole[middle] ^ 64]) + whole[middle + 1 :]
    file.write_bytes({"cut": whole[:middle], "flipped": flipped, "empty": b"", None: whole}[damage])
    builds, build = [], toolbox.system_matrix
    monkeypatch.setattr(
        toolbox, "system_matrix", lambda folding: builds.append(1) or build(folding)
    )
    for _ in range(2):
        assert CT(angles=10).build((1, 20, 20), CPU).forward(x).equal(expected)
    assert len(builds) == (1 if damage else 0)


def test_without_astra_only_ct_is_unavailable(project, monkeypatch):
    def unavailable():
        return {item["name"] for item in pnpbench.components() if not item["available"]}

    before = unavailable()
    monkeypatch.setitem(sys.modules, "astra", None)
    monkeypatch.setattr(toolbox, "unavailable", toolbox.unavailable.__wrapped__)
    assert unavailable() - before == {"ct"}
    with pytest.raises(Unavailable, match="pip install astra-toolbox"):
        run("demo-ct")


@pytest.mark.parametrize("alpha", [5, 20])
def test_every_method_works_on_ct_at_its_defaults(project, alpha):
    overrides = {"size": 48, "angles": 90, "nfe": 150, "alpha": alpha}
    overrides["richardson-lucy.iterations"] = 16  # its best stop depends on the image's size
    rows = run("demo-ct", overrides=overrides, only={"image": "vertebra"}).set_index("method")
    assert (rows["status"] == "ok").all()
    assert rows["psnr"].min() > 20
    assert rows.loc["rpnp-skrock", "denoiser"] == "ct-lite"
    arrays = np.load(project / "out" / rows.loc["pnp-mla", "arrays"])
    sides = [arrays[name].shape[-1] for name in ("mean", "std", "std_2", "std_4", "std_8")]
    assert sides == [48, 48, 24, 12, 6]
