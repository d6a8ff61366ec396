import copy
import logging

import pytest
import torch

from helpers import CPU, as_tensor, photograph, run, write_task
from pnpbench.chains.checkpoint import Checkpoint
from pnpbench.report.ranking import make_boards
from pnpbench.report.sentences import precision_note
from pnpbench_plugins.denoisers import neural
from pnpbench_plugins.denoisers.base import Base
from pnpbench_plugins.denoisers.ffdnet import FFDNet
from pnpbench_plugins.denoisers.lite import Lite, ProxLite
from pnpbench_plugins.networks import frozen
from pnpbench_plugins.networks.base import BaseNet
from pnpbench_plugins.networks.constructions import CONSTRUCTIONS
from pnpbench_plugins.networks.fused import FusedUNet
from synthetic import frame, row


def noisy(sigma):
    clean = as_tensor(photograph(33, 40))
    return clean + sigma * torch.randn(clean.shape, generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize("construction", ["direct", "gradient-step"])
@pytest.mark.parametrize(("denoiser", "channels"), [(Lite, 3), (Base, 3), (Base, 1)])
@pytest.mark.parametrize("kind", [frozen.FrozenUNet, FusedUNet])
@torch.no_grad()
def test_the_fast_unets_equal_autograd(monkeypatch, kind, denoiser, channels, construction):
    if kind is frozen.FrozenUNet:
        monkeypatch.setattr(frozen.compiled, "library", lambda: None)
    network = denoiser().load(channels, CPU)
    fast = copy.deepcopy(network)
    frozen.freeze(fast)
    if not isinstance(fast.unet, kind):
        pytest.skip("needs torch's packed convolutions, or a C compiler")
    x, sigma = torch.cat([noisy(0.1), noisy(0.2)])[:, :channels], torch.full((1, 1, 1, 1), 0.1)
    for image in (x, x[:1, :, :9], x):
        found, expected = (CONSTRUCTIONS[construction](n, image, sigma) for n in (fast, network))
        torch.testing.assert_close(found, expected)


@pytest.mark.parametrize("denoiser", [Lite, ProxLite, Base])
def test_bfloat16_keeps_the_residual_to_two_percent(denoiser):
    x, sigma = noisy(20 / 255), 20 / 255
    narrow, wide = (denoiser(precision=p).build(3, CPU)(x, sigma) for p in ("bfloat16", "float32"))
    assert narrow.dtype == torch.float32
    assert 0 < (narrow - wide).norm() < 0.02 * (x - wide).norm()


@pytest.mark.parametrize(("native", "expected"), [(True, "bfloat16"), (False, "float32")])
def test_auto_follows_the_hardware_and_is_stored(project, monkeypatch, native, expected):
    monkeypatch.setattr(neural, "has_fast_bfloat16", lambda device: native)
    denoisers = f'["lite", {{ name = "lite", precision = "{expected}" }}, "tv"]'
    write_task(f'{{ name = "pip", iterations = 2, denoiser = {denoisers} }}')
    rows = run(only={"image": "a"})
    assert rows["precision"].fillna("").tolist() == [expected, expected, ""]
    assert rows["psnr"][0] == rows["psnr"][1]
    assert FFDNet().precision_on(CPU) == "float32"


@pytest.mark.parametrize(("native", "expected"), [(True, "bfloat16"), (False, "float32")])
def test_restore_stores_the_precision_of_the_network_that_it_picks(
    project, monkeypatch, native, expected
):
    monkeypatch.setattr(neural, "has_fast_bfloat16", lambda device: native)
    write_task('{ name = "restore", unaided = true }')
    assert run(only={"image": "a"})["precision"].tolist() == [expected]


def test_a_chain_that_changes_precision_says_so(tmp_path, caplog):
    Checkpoint(tmp_path / "chain", "bfloat16").save({"device": "cpu"})
    with caplog.at_level(logging.WARNING):
        same, other = (Checkpoint(tmp_path / "chain", p) for p in ("bfloat16", "float32"))
        assert same.load(CPU)
        assert not caplog.text
        assert other.load(CPU)
    assert (same.precisions, other.precisions) == (["bfloat16"], ["bfloat16", "float32"])
    assert "began in bfloat16, and goes on in float32" in caplog.text


def test_a_board_says_when_its_precisions_differ():
    def note(*precisions):
        rows = [row(f"m{i}", 0, 20, denoiser="d", precision=p) for i, p in enumerate(precisions)]
        return precision_note(make_boards(frame([*rows, row("wiener", 0, 10)]))[0])

    assert note("bfloat16", "bfloat16") == note("float32", None) == ""
    assert note("bfloat16", None).endswith(": m0 + d.")
    assert note("float32", "bfloat16+float32").endswith(": m1 + d.")


@pytest.mark.parametrize("channels", [1, 3])
def test_base_has_edms_limits(channels):
    """With U at 0 it is a Wiener filter: the identity at low noise, the prior's mean at high."""
    network, x = BaseNet(), noisy(0.1)[:, :channels]
    for weight in network.tail.parameters():
        weight.data.zero_()
    faint, loud = (network(x, torch.full((1, 1, 1, 1), sigma)) for sigma in (1e-5, 80.0))
    torch.testing.assert_close(faint, x)
    torch.testing.assert_close(loud, torch.full_like(x, 0.5), atol=1e-3, rtol=0)
