"""Datasets that bring their own counts."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from helpers import run, write_plugin, write_task
from pnpbench import InputError
from pnpbench_plugins.datasets.fmd import FMD, WHITE, calibrate

PLUGIN = """
    import numpy as np
    class Captures(pnpbench.Dataset):
        name = "captures"
        alpha: float = 10
        def images(self):
            for number, count in enumerate((3, 4, 7)):
                own = pnpbench.Measurement(np.full((1, 8, 8), count + 2), self.alpha, 2, black=0.2)
                yield pnpbench.Image(f"c{number}", np.full((1, 8, 8), 0.5), "scene", own)
"""


def measured_run(dataset="", operator='"identity"'):
    Path("task.toml").write_text(
        f'metrics = "psnr"\ndatasets = {{ name = "captures"{dataset} }}\n'
        f'operators = {operator}\nmethods = "raw"'
    )
    return run(plugins=[write_plugin(PLUGIN, datasets="Captures")]).sort_values("image")


def test_each_capture_is_scored_once_on_its_references_scale(project):
    errors = 0.2 + 0.8 * np.array([0.3, 0.4, 0.7]) - 0.5
    np.testing.assert_allclose(measured_run()["psnr"], -20 * np.log10(np.abs(errors)), 1e-5)


def test_another_calibration_is_another_problem(project):
    assert measured_run()["psnr"].tolist() != measured_run(", alpha = 20")["psnr"].tolist()
    with pytest.raises(InputError, match="alpha > 0"):
        measured_run(", alpha = 0")


def test_a_method_far_from_its_tuned_light_is_warned_of(project, caplog):
    run(write_task('"latent-langevin", "root-langevin"', top="alpha = 1000"), dry_run=True)
    assert "latent-langevin was tuned for α" in caplog.text
    assert "root-langevin" not in caplog.text


def test_the_calibration_of_simulated_captures():
    rates = np.tile(np.linspace(0.5, 30, 256), (50, 256, 1))
    captures = 4 * np.random.default_rng(0).poisson(rates) + 6.0
    assert calibrate(captures[:4], captures.mean(0)) == pytest.approx((4, 6), rel=0.03)


def test_fmd_reproduces_its_published_raw_figures(data, project):
    Path("task.toml").write_text(
        'metrics = "psnr"\ndatasets = "fmd"\noperators = "identity"\nmethods = "raw"'
    )
    psnr = run().set_index("image")["psnr"]
    assert psnr.mean() == pytest.approx(27.22, abs=0.01)
    assert psnr[~psnr.index.str.contains("Wide")].mean() == pytest.approx(27.88, abs=0.01)
    gains = pd.read_csv(data / "fmd" / "calibration.csv").set_index("scene")["gain"]
    for image in FMD(part="scanning").images():
        own = image.measurement
        assert WHITE * (1 - own.black) / own.alpha == pytest.approx(gains[image.group], rel=0.11)
