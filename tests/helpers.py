import subprocess
import sys
import textwrap
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
import skimage.data
import torch
from PIL import Image

import pnpbench
from pnpbench.execution.simulate import simulate

ROOT = Path(__file__).parents[1]
CPU = torch.device("cpu")
COMMAND = [sys.executable, "-m", "pnpbench"]
QUICK_SAMPLER = '{ name = "rpnp-ula", denoiser = { name = "tv", iterations = 3 }, nfe = 40 }'
PLUGIN_HEADER = "import os, time, torch, pnpbench\nfrom pathlib import Path\n"


def photograph(height, width, top=20):
    """H×W×3 bytes."""
    return skimage.data.astronaut()[top::2, 130::2][:height, :width].copy()


def as_tensor(pixels):
    return torch.tensor(pixels.transpose(2, 0, 1)[None] / 255, dtype=torch.float32)


def write_png(path, pixels):
    Image.fromarray(pixels).save(path)


def write_task(
    methods='"wiener"', operator='kernel = "box", size = 3', top="alpha = 10", dataset=""
):
    Path("task.toml").write_text(
        f"{top}\n"
        f'datasets = [{{ name = "folder", path = "images"{dataset} }}]\n'
        f'operators = [{{ name = "blur", {operator} }}]\n'
        f"methods = [{methods}]\n"
    )
    return "task.toml"


def write_plugin(body, name="plugin.py", **hooks):
    """`samplers="A, B"` adds the hook that returns those classes."""
    text = PLUGIN_HEADER + textwrap.dedent(body)
    for kind, classes in hooks.items():
        text += f"\n@pnpbench.hookimpl\ndef pnpbench_{kind}():\n    return [{classes}]\n"
    Path(name).write_text(text)
    return name


def run(task="task.toml", out="out", **options):
    """In this process and without the page, for speed."""
    return pnpbench.run(task, out, **{"jobs": 0, "page": False, **options})


def cli(*arguments, **options):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options
    )


def numbers(rows):
    """What must not depend on how or where a cell was computed."""
    columns = ["cell", "status", "psnr", "ssim", "nfe", "delta", "ess_slow", "rhat", "coverage_90"]
    return rows[columns].sort_values("cell").reset_index(drop=True)


def problem_for(truth, operator, alpha, seed=0):
    linear = operator.build(tuple(truth.shape[1:]), CPU)
    counts = simulate(truth[0].numpy(), linear, alpha, seed)
    return pnpbench.Problem(torch.tensor(counts)[None], linear, alpha)


def psnr(estimate, truth):
    return float(-10 * (estimate.clamp(0, 1) - truth).square().mean().log10())


def relative_error(value, expected):
    value, expected = np.asarray(value, float), np.asarray(expected, float)
    return np.linalg.norm(value - expected) / np.linalg.norm(expected)


def assert_adjoint(linear, tolerance=1e-5):
    generator = torch.Generator().manual_seed(0)
    x = torch.randn(2, *linear.shape, generator=generator)
    image = linear.forward(x)
    y = torch.randn(image.shape, generator=generator)
    difference = (image.double() * y).sum() - (x.double() * linear.adjoint(y)).sum()
    assert abs(difference) <= 10 * tolerance * image.norm()


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def tiny_pipeline(folder, **schedule):
    """A diffusers pipeline of seeded noise, saved as the hub's are."""
    diffusers = pytest.importorskip("diffusers")
    blocks = {"down_block_types": ["DownBlock2D"] * 2, "up_block_types": ["UpBlock2D"] * 2}
    network = diffusers.UNet2DModel(
        block_out_channels=(8, 8), layers_per_block=1, norm_num_groups=2, **blocks
    )
    rng = np.random.RandomState(0)
    for _, weight in sorted(network.named_parameters()):
        weight.data = torch.tensor(0.1 * rng.standard_normal(weight.shape), dtype=torch.float32)
    diffusers.DDPMPipeline(network, diffusers.DDPMScheduler(**schedule)).save_pretrained(folder)
    return folder
