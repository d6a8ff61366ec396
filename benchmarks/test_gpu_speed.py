import pytest
import torch

import pnpbench
from pnpbench.execution.probing import fault_of


@pytest.mark.parametrize(
    ("task", "method"),
    [("demo", "rpnp-skrock"), ("demo", "latent-langevin"), ("demo-ct", "rpnp-skrock")],
)
def test_a_chain_on_cuda_against_the_cpu(figure, tmp_path, task, method):
    if fault := fault_of(torch.device("cuda", 0)):
        pytest.skip(f"needs a CUDA GPU ({fault})")
    options = {"jobs": 0, "page": False, "only": {"method": method}, "overrides": {"nfe": 300}}
    cpu, cuda = (pnpbench.run(task, tmp_path / d, device=d, **options) for d in ("cpu", "cuda"))
    assert {*cpu["status"], *cuda["status"]} == {"ok"}
    figure(
        f"{method} on {task}, speed on {cuda['device'][0]}",
        "{:.1f}x, {:+.2f} dB",
        *((cpu["seconds"] / cuda["seconds"]).median(), (cuda["psnr"] - cpu["psnr"]).mean()),
    )
