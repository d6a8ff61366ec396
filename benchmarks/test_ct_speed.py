import astra
import numpy as np
import pytest
import torch
from measuring import interleaved, peak_megabytes

from pnpbench_plugins.operators.ct import CT

IMAGE = torch.rand(1, 1, 256, 256)


def astra_round_trip():
    rays = astra.create_proj_geom("parallel", 1, 363, np.linspace(0, np.pi, 360, endpoint=False))
    projector = astra.OpTomo(
        astra.create_projector("linear", rays, astra.create_vol_geom(256, 256))
    )
    return lambda: projector.BP(projector.FP(IMAGE[0, 0].numpy()))


@pytest.mark.benchmark(group="A then its adjoint, 256x256, 360 angles")
def test_astras_projector(benchmark):
    benchmark.pedantic(astra_round_trip(), rounds=5)


@pytest.mark.benchmark(group="A then its adjoint, 256x256, 360 angles")
@pytest.mark.parametrize("symmetry", [2, 8])
@pytest.mark.parametrize("threads", ["all cores", "one thread"])
def test_the_sparse_product(request, benchmark, figure, threads, symmetry):
    """ASTRA's projector runs on one thread either way."""
    if threads == "one thread":
        request.getfixturevalue("one_thread")
    radon, theirs = (
        CT(symmetry=symmetry).build((1, 256, 256), torch.device("cpu")),
        astra_round_trip(),
    )

    def ours():
        return radon.adjoint(radon.forward(IMAGE))

    np.testing.assert_allclose(benchmark(ours)[0, 0], theirs(), rtol=1e-3)
    times = interleaved(7, ours=lambda: [ours() for _ in range(5)], theirs=theirs)
    figure(
        f"CT symmetry={symmetry} on {threads}, speed over ASTRA's",
        "{:.1f}x",
        5 * times["theirs"] / times["ours"],
    )


@pytest.mark.parametrize("symmetry", [2, 8])
def test_memory(figure, tmp_path, monkeypatch, symmetry):
    monkeypatch.setenv("PNPBENCH_CACHE", str(tmp_path))
    imports = "import torch, astra\nfrom pnpbench_plugins.operators.ct import CT\n"
    work = f"A = CT(symmetry={symmetry}).build((1, 256, 256), torch.device('cpu')); assert A.norm"
    idle, busy = peak_megabytes(imports), peak_megabytes(imports + work)
    assert busy > idle
    figure(
        f"CT symmetry={symmetry}, peak MB to build and apply",
        "{:.0f} + {:.0f} of imports",
        *(busy - idle, idle),
    )
