import copy
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
from measuring import interleaved, seconds

import pnpbench
from pnpbench.execution import compute as computing_module
from pnpbench.execution import local, setting
from pnpbench.solving import core
from synthetic import row, write_results


def test_two_jobs_against_one_process_of_two_threads(figure, tmp_path):
    options = {"page": False, "overrides": {"demo.size": 256, "nfe": 300}}
    options["only"] = {"method": ["rpnp-skrock", "rpnp-ula"]}
    threads, times = [], []
    for jobs in (1, 2):

        def run(jobs=jobs):
            threads.extend(
                pnpbench.run("demo", tmp_path / str(jobs), jobs=jobs, **options)["threads"].unique()
            )

        times.append(seconds(run))
    assert threads == [2, 1], "this benchmark is for two cores"
    figure("cells an hour, 2 jobs over 1", "{:.2f}x", times[0] / times[1])


def test_bookkeeping(figure, tmp_path, monkeypatch):
    """A run's time outside `compute`: planning, hashing, storing and merging."""
    computing, compute = [], local.compute

    def timed(*arguments):
        outcome = []
        computing.append(seconds(lambda: outcome.append(compute(*arguments))))
        return outcome[0]

    monkeypatch.setattr(local, "compute", timed)
    for cells in (10, 1000, 10_000):
        task = tmp_path / f"{cells}.toml"
        task.write_text(
            'alpha = 5\nmetrics = "psnr"\noperators = "identity"\nmethods = "wiener"\n'
            f'datasets = {{ name = "exact-mixture", size = 8, count = {cells} }}'
        )
        computing.clear()
        whole = seconds(lambda t=task: pnpbench.run(t, t.with_suffix(""), jobs=0, page=False))
        assert len(computing) == cells
        if cells > 10:  # the first run only warms up
            figure(
                f"bookkeeping at {cells} cells",
                "{:.1f} ms a cell",
                1000 * (whole - sum(computing)) / cells,
            )


def test_isolation(figure, tmp_path, monkeypatch):
    """All that a cell makes afresh, as a share of the demo's time. Its counts are included."""
    spent = []

    def timed(function):
        def call(*arguments):
            made = []
            spent.append(seconds(lambda: made.append(function(*arguments))))
            return made[0]

        return call

    for module, name in ((computing_module, "make_problem"), (core, "build_prior")):
        monkeypatch.setattr(module, name, timed(getattr(module, name)))
    monkeypatch.setattr(setting, "copy", SimpleNamespace(deepcopy=timed(copy.deepcopy)))
    whole = seconds(lambda: pnpbench.run("demo", tmp_path, jobs=0))
    # A cell makes one problem and one prior, and copies its four components twice.
    assert len(spent) == 10 * len(pd.read_parquet(tmp_path / "results.parquet"))
    figure("isolation, as a share of the demo", "{:.1%} of {:.0f} s", sum(spent) / whole, whole)


def test_listing(figure):
    def python(*arguments):
        return lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True)

    times = interleaved(
        5, list=python("-m", "pnpbench", "list"), torch=python("-c", "import torch")
    )
    figure(
        "list over importing torch",
        "{:.2f}x ({:.1f} s)",
        *(times["list"] / times["torch"], times["list"]),
    )


def test_a_report_of_ten_thousand_rows(figure, tmp_path):
    rng = np.random.default_rng(0)
    rows = [
        row(
            f"method-{method}",
            image,
            rng.normal(22 + method / 5),
            alpha=float(alpha),
            lpips=rng.random(),
        )
        for alpha in range(1, 41)
        for method in range(10)
        for image in range(25)
    ]
    curves = [
        {
            "cell": r["cell"],
            "nfe": nfe,
            "seconds": nfe / 50,
            "psnr": r["psnr"] - 9 / nfe,
            "lpips": 0.5,
        }
        for r in rows
        for nfe in range(10, 130, 10)
    ]
    acf = [
        {"cell": r["cell"], "pixel": pixel, "lag": lag, "lag_nfe": lag, "acf": 0.9**lag}
        for r in rows
        for pixel in ("slow", "fast")
        for lag in range(40)
    ]
    write_results(tmp_path, rows, curves, acf)
    taken = seconds(lambda: pnpbench.write_report(tmp_path))
    size = (tmp_path / "index.html").stat().st_size
    assert size > 100_000
    figure("a report of 10,000 rows", "{:.0f} s, {:.1f} MB", taken, size / 1e6)
