"""`restore` and `choose` on held-out photons."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

import pnpbench
import sweep
from frames import bell, blurred, photons, readings, specimen
from helpers import cli
from pnpbench.restoring import ranking
from pnpbench.restoring.counts import Counts
from pnpbench.restoring.smoothing import WIDTHS, Smoothing, best_width
from pnpbench.restoring.trials import Score


@pytest.mark.parametrize("seed", [1002, 1018, 1044, 1017])
def test_a_quick_part_of_the_sweep(seed):
    found = sweep.outcome(sweep.generate(seed, side=48))
    assert found["flux"] < 1
    assert found["invented"] < 1
    assert found["lead"] > -0.3


def test_faint_sources_keep_their_flux_and_the_choice_is_printed(caplog):
    caplog.set_level(logging.INFO, "pnpbench")
    sky, places = np.zeros((48, 48)), ([10, 36, 12, 35], [11, 13, 37, 36])
    sky[places] = 400, 100, 40, 25
    counts = photons(blurred(sky, bell(11, 1.5)) + 0.05)
    found = pnpbench.restore(counts, bell(11, 1.5), out=None, background=0.05)
    ours, seen = (
        81 * ndimage.uniform_filter(1.0 * v, 9)[places] for v in (found["restored"], counts)
    )
    assert (np.abs(ours - seen) < np.sqrt(seen)).all()
    assert "chose log-langevin" in caplog.text
    assert "better than a Gaussian blur" in caplog.text
    assert all(record.levelno == logging.INFO for record in caplog.records)


def test_a_kernel_that_is_too_wide_is_blamed_on_the_inputs(caplog):
    pnpbench.restore(
        photons(3000 * specimen(40)), bell(21, 4), out=None, gain=1, overrides={"nfe": 16}
    )
    assert "The likelier cause is the inputs" in caplog.text
    assert "The likelier cause is the method" not in caplog.text


@pytest.mark.parametrize("read_noise", [0, 2])
def test_the_halves_of_a_frame_are_uncorrelated(read_noise):
    values = readings(np.full((1, 200, 200), 6.0), 1, read_noise**2, read_noise) + 0.25 * bool(
        read_noise
    )
    kept, held = Counts(values.astype("f4")).split(0)
    assert kept.values + held == pytest.approx(values)
    assert abs(np.corrcoef(kept.values.ravel(), held.ravel())[0, 1]) < 0.03


@pytest.mark.parametrize("level", [0.3, 5, 100])
def test_smoothing_finds_about_the_best_width_and_its_error_bars_hold(level):
    truth = level * ndimage.gaussian_filter(specimen(128), 2)
    counts = Counts(photons(truth)[None].astype("f4"))
    errors = [
        np.square(ndimage.gaussian_filter(counts.values[0], w) - truth).mean() for w in WIDTHS[:-6]
    ]
    assert best_width(counts) == pytest.approx(WIDTHS[np.argmin(errors)], rel=0.3)
    found = Smoothing().restore(counts, 1.0, 0)
    assert 0.8 < np.mean(np.abs(found.scene - truth) < 1.645 * found.std) < 0.97


def test_choose_finds_the_kernel_and_writes_its_table(project):
    sharp = 300 * (specimen(64) > 0.4) + 10.0
    np.save("y.npy", photons(blurred(sharp, bell(15, 1.7))))
    for name, std in (("narrow", 1.0), ("right", 1.7), ("wide", 2.9)):
        np.save(f"{name}.npy", bell(19, std))
    kernels = [f"--kernel={name}.npy" for name in ("narrow", "right", "wide")]
    done = cli("choose", "y.npy", *kernels, "--method=root-langevin", "--splits=1", "--gain=1")
    assert done.returncode == 0, done.stderr
    table = pd.read_csv("choice/choice.csv")
    assert table[["kernel", "method"]].values[0].tolist() == ["right.npy", "root-langevin"]
    assert table["heldout_gain"].is_monotonic_decreasing
    assert table.set_index("kernel")["high"]["wide.npy"] < 0
    assert "not detail that the blur removes" in done.stdout
    assert "Choose root-langevin with the kernel right.npy." in done.stdout
    assert Path("choice/choice.png").exists()


def test_the_widest_kernel_that_could_be_the_best_is_chosen():
    scatter = np.tile([1.0, -1.0], 50)  # a standard error of 10 in the sum
    gaps = {"narrow": 0, "right": -15, "wide": -25}
    scores = {
        (name, "m"): [Score(gap / 100 + scatter * bool(gap), 0.9, 1, None)]
        for name, gap in gaps.items()
    }
    widths = {"narrow": 1, "right": 2, "wide": 3, "widest": 4}
    table = ranking.table(scores | {("widest", "m"): "diverged"}, widths)
    assert table.loc[table["chosen"], "kernel"].tolist() == ["right"]
    assert ranking.advice(table).endswith("these fit too: 'narrow'.")


def test_choose_never_overwrites_anothers_file(project):
    Path("choice.csv").write_text("mine")
    with pytest.raises(pnpbench.InputError, match="did not write"):
        pnpbench.choose(photons(specimen(32)), out=".")
