import os
import subprocess
import sys

import numpy as np
import pytest
import skimage.data
import tifffile
from measuring import seconds


def timed(folder, side, *flags, limit=""):
    """The whole command, as a user waits for it."""
    scene = np.tile(skimage.data.camera(), (side // 512,) * 2) / 255
    tifffile.imwrite(folder / "y.tif", np.random.default_rng(0).poisson(20 * scene).astype("u2"))
    command = [sys.executable, "-m", "pnpbench", "restore", "y.tif", *flags]
    if limit:
        command = ["bash", "-c", f'ulimit -v {limit}; exec "$@"', "-", *command]
    return seconds(lambda: subprocess.run(command, cwd=folder, check=True))


@pytest.mark.parametrize("flags", [("--kernel", "gaussian"), ()], ids=["a kernel", "no kernel"])
def test_time_against_size(figure, tmp_path, flags):
    small, large = (timed(tmp_path, side, *flags) for side in (512, 2048))
    figure(
        f"restore {' '.join(flags)}, grey, on {os.cpu_count()} cores",
        "{:.0f} s at 512², and {:.1f}x that for 16x the pixels",
        *(small, large / small),
    )


def test_the_largest_frame_in_8_gigabytes(figure, tmp_path):
    taken = timed(tmp_path, 4096, "--kernel", "gaussian", "--set", "nfe=5", limit="8000000")
    figure("restore of 4096² at 5 NFE, in 8 GB of address space", "{:.0f} s", taken)
