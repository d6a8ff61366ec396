import numpy as np
from measuring import seconds

import pnpbench
from pnpbench.runner import executors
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
    figure("cells an hour, 2 jobs over 1", f"{times[0] / times[1]:.2f}x")


def test_bookkeeping(figure, tmp_path, monkeypatch):
    """A run's time outside `compute`: planning, hashing, storing and merging."""
    computing, compute = [], executors.compute

    def timed(*arguments):
        outcome = []
        computing.append(seconds(lambda: outcome.append(compute(*arguments))))
        return outcome[0]

    monkeypatch.setattr(executors, "compute", timed)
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
                f"{1000 * (whole - sum(computing)) / cells:.1f} ms a cell",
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
    figure("a report of 10,000 rows", f"{taken:.0f} s, {size / 1e6:.1f} MB")
