import logging

import pytest
import torch

from helpers import as_tensor, photograph, run, write_png, write_task
from pnpbench import Unavailable
from pnpbench.io.images import read_image
from pnpbench.scoring.estimates import Scorer
from pnpbench_plugins.metrics.fidelity import PSNR, SSIM
from pnpbench_plugins.metrics.lpips import LPIPS


def test_psnr_and_ssim_closed_forms_on_the_clamped_estimate():
    truth = torch.full((1, 3, 9, 9), 0.9)
    found = Scorer([PSNR(), SSIM()], truth)(torch.full((3, 9, 9), 1.7))
    assert found == pytest.approx({"psnr": 20, "ssim": (1.8 + 1e-4) / (1.81 + 1e-4)}, 1e-5)


def test_a_metric_that_does_not_apply_is_null():
    assert Scorer([SSIM()], torch.rand(1, 1, 5, 5))(torch.rand(1, 5, 5)) == {"ssim": None}


def test_lpips_equals_its_oracle(data):
    def load(name):
        return torch.tensor(read_image(data / "oracles" / f"lpips_ex_{name}.png"))[None]

    found = LPIPS().score(torch.cat([load("p0"), load("p1")]), load("ref").expand(2, -1, -1, -1))
    assert found.tolist() == pytest.approx([0.722, 0.138], abs=1e-3)
    grey, other = load("p0")[:, :1], load("ref")[:, :1]
    assert LPIPS().score(grey, other) == LPIPS().score(
        *(x.repeat(1, 3, 1, 1) for x in (grey, other))
    )


@pytest.mark.parametrize("metric", [PSNR(), SSIM(), LPIPS()], ids=lambda metric: metric.name)
def test_an_image_scores_the_same_alone_and_in_a_batch(metric, request):
    if metric.name == "lpips":
        request.getfixturevalue("data")
    truth = torch.cat([as_tensor(photograph(40, 44, top)) for top in (20, 200)])
    estimate = (truth + torch.tensor([0.02, 0.3]).view(2, 1, 1, 1) * torch.randn_like(truth)).clamp(
        0, 1
    )
    alone = [float(metric.score(estimate[i : i + 1], truth[i : i + 1])) for i in range(2)]
    assert metric.score(estimate, truth).tolist() == pytest.approx(alone, 1e-4)


def test_without_alexnet_lpips_is_null_with_one_line_of_advice(project, caplog):
    with caplog.at_level(logging.WARNING):
        assert run(write_task())["lpips"].isna().all()
    assert caplog.text.count("pnpbench fetch lpips") == 1
    with pytest.raises(Unavailable):
        LPIPS().score(torch.rand(1, 3, 40, 40), torch.rand(1, 3, 40, 40))


def test_lpips_is_filled_in_later_without_computing_again(project, request):
    write_png("images/a.png", photograph(40, 40))
    before = run(write_task())
    request.getfixturevalue("data")
    after = run()
    assert after["seconds"].equals(before["seconds"])
    assert after["lpips"][0] == pytest.approx(run(out="fresh")["lpips"][0], 1e-5)
