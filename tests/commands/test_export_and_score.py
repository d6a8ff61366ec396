"""Problems out and results in, for methods in other languages."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
import torch
from scipy import ndimage

import pnpbench
from helpers import run, write_task
from pnpbench.io.images import read_image

SCORES = ["psnr", "ssim", "crps", "problem", "collection", "measured"]


def score(**options):
    return pnpbench.score("task.toml", "mine", "mine", "out", page=False, **options)


def test_an_exported_problem_is_the_runs_without_its_truth(project):
    rows = run(write_task(operator='kernel = "motion", size = 6'))
    listing = pnpbench.export("task.toml", "problems")
    assert listing["name"].tolist() == ["folder_a_motion_alpha10", "folder_b_motion_alpha10"]
    given = np.load("problems/folder_a_motion_alpha10.npz")
    assert set(given) == {"name", "counts", "shape", "alpha", "background", "kernel", "edges"}
    assert np.array_equal(given["counts"], np.load(Path("out", rows["inputs"][0]))["counts"])
    truth = read_image(Path("images/a.png"))
    operator = pnpbench.make_operator("blur", truth.shape, kernel="motion", size=6)
    blurred = ndimage.convolve(truth, given["kernel"][None], mode="wrap")
    assert operator.forward(torch.tensor(truth)[None])[0].numpy() == pytest.approx(
        blurred, abs=1e-5
    )


@pytest.mark.parametrize("operator", ['{ name = "ct", angles = 5 }', '{ name = "deepinv" }'])
def test_a_matrix_acts_on_images_as_each_language_flattens_them(project, operator):
    pytest.importorskip("astra" if "ct" in operator else "deepinv")
    Path("task.toml").write_text(
        'alpha = 1e6\ndatasets = { name = "folder", path = "images", limit = 1 }\n'
        f'operators = {operator}\nmethods = "richardson-lucy"'
    )
    truth = read_image(Path("images/a.png"))
    (name,) = pnpbench.export("task.toml", "npz")["name"]
    given = np.load(f"npz/{name}.npz")
    expected = scipy.sparse.load_npz(Path("npz", str(given["matrix"]))) @ truth.ravel()
    assert given["counts"].ravel() / 1e6 == pytest.approx(expected, abs=0.03)
    pnpbench.export("task.toml", "mat", format="mat")
    given = scipy.io.loadmat(f"mat/{name}.mat")
    matrix = scipy.io.loadmat(Path("mat", given["matrix"][0]))["A"]
    expected = matrix @ truth.transpose(1, 2, 0).ravel("F")
    assert given["counts"].ravel("F") / 1e6 == pytest.approx(expected, abs=0.03)


def test_an_estimate_that_comes_back_scores_as_it_did_here(project):
    here = run(write_task())
    first, second = (np.load(Path("out", name))["mean"] for name in here["arrays"])
    Path("mine").mkdir()
    scipy.io.savemat("mine/folder_a_box_alpha10.mat", {"x": first.transpose(1, 2, 0), "seconds": 3})
    np.save("mine/FOLDER_b_box_alpha10.npy", second.astype(float))
    rows = score()
    pd.testing.assert_frame_equal(rows[SCORES], here[SCORES])
    assert rows["seconds"].fillna(-1).tolist() == [3, -1]
    assert rows[["nfe", "gflop", "device"]].isna().all(axis=None)
    assert set(rows["variant"]) == {"label=imported"}
    assert pnpbench.compare("mine", "wiener", "out")["gap"] == 0
    assert set(pnpbench.verify("out", sample=0)["outcome"]) == {"current", "unchecked"}


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_samples_get_every_score_that_applies(project, suffix):
    write_task(dataset=", limit = 1")
    truth, rng = read_image(Path("images/a.png")), np.random.default_rng(0)
    samples = truth + 0.02 * (rng.normal(size=truth.shape) + rng.normal(size=(57, *truth.shape)))
    Path("mine").mkdir()
    if suffix == "npz":
        np.savez("mine/folder_a_box_alpha10", samples=samples)
    else:
        scipy.io.savemat(
            "mine/folder_a_box_alpha10.mat", {"samples": samples.transpose(2, 3, 1, 0)}
        )
    (row,) = score().to_dict("records")
    error = np.square(samples.mean(0).clip(0, 1) - truth).mean()
    assert (row["kind"], row["psnr"]) == ("sampler", pytest.approx(-10 * np.log10(error)))
    calibration = [row["coverage_90"], row["spread_error_1"], row["std_1"] / 0.02]
    assert calibration == pytest.approx([0.9, 1, 1], abs=0.05)
    assert row["crps_1"] == pytest.approx(0.02 / np.sqrt(np.pi), rel=0.06)
    assert pd.isna([row["ess_median"], row["nfe"], row["seconds"]]).all()


@pytest.mark.parametrize(
    ("faulty", "cause"),
    [
        (None, "is missing"),
        (np.ones((3, 28, 24)), r"has the shape \(3, 28, 24\), and not 3x24x28"),
        (np.full((3, 24, 28), np.nan), "NaN"),
        (np.full((3, 24, 28), 200), r"on the scale \[0, 1\]"),
    ],
)
def test_a_faulty_file_is_named_and_the_others_are_kept(project, faulty, cause):
    write_task()
    Path("mine").mkdir()
    for image in "ab":
        np.savez(f"mine/folder_{image}_box_alpha10", estimate=np.full((3, 24, 28), 0.5))
    assert score()["status"].tolist() == ["ok", "ok"]
    Path("mine/folder_b_box_alpha10.npz").unlink()
    if faulty is not None:
        np.savez("mine/folder_b_box_alpha10", estimate=faulty)
    rows = score()
    assert rows["status"].tolist() == ["ok", "failed"]
    assert rows["message"].str.contains(f"^folder_b_box_alpha10.*{cause}")[1]
    assert len(pd.read_parquet("out/results.parquet")) == 2
    with pytest.raises(pnpbench.InputError, match="no method here has"):
        pnpbench.score("task.toml", "mine", "wiener")
