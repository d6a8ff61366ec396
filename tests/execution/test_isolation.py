"""A cell's row depends on its key alone."""

from pathlib import Path

import pandas as pd

from helpers import QUICK_SAMPLER, numbers, run, write_plugin, write_task

MEDDLERS = """
    class Warm(pnpbench.Denoiser):
        name = "warm"
        seen: list = []
        def build(self, channels, device):
            drawn, last = torch.rand(()), [0.0]
            self.seen.append(drawn)
            def denoise(x, sigma):
                last[0] = last[0] / 2 + x.mean() / 2
                return 0.8 * x + 0.2 * last[0] + (drawn + len(self.seen)) / 100
            return denoise

    class Vandal(pnpbench.Baseline):
        name = "vandal"
        def solve(self, problem, prior):
            problem.operator.transfer.mul_(2)
            problem.counts.zero_()
            estimate = problem.start()
            torch.set_default_dtype(torch.float64)
            return estimate
"""


def test_each_cell_is_the_same_alone_in_any_order_and_in_two_jobs(project):
    options = {"plugins": [write_plugin(MEDDLERS, denoisers="Warm", baselines="Vandal")]}
    tv = '{ name = "deepinv", model = "TVDenoiser", options = { n_it_max = 3 } }'
    methods = [
        '"vandal"',
        '"wiener"',
        f'{{ name = "pip", iterations = 3, denoiser = ["warm", {tv}] }}',
        QUICK_SAMPLER,
    ]
    rows = run(write_task(", ".join(methods)), **options)
    assert set(rows["status"]) == {"ok"}
    alone = [run(out=cell, only={"cell": cell}, **options) for cell in rows["cell"][::-1]]
    parallel = run(out="parallel", jobs=2, **options)
    reverse = run(write_task(", ".join(methods[::-1])), "reverse", **options)
    for other in (pd.concat(alone), parallel, reverse):
        pd.testing.assert_frame_equal(numbers(other), numbers(rows), check_exact=True)


def test_a_folder_behind_a_parameter_counts_by_its_contents(project):
    body = """
        class Scaled(pnpbench.Baseline):
            name = "scaled"
            tables: list[pnpbench.TaskPath]
            def solve(self, problem, prior):
                return problem.start() * float((self.tables[0] / "inner/gain").read_text())
    """
    options = {"plugins": [write_plugin(body, baselines="Scaled")], "only": {"image": "a"}}
    Path("tables/inner").mkdir(parents=True)
    Path("tables/inner/up").symlink_to("..")
    write_task('{ name = "scaled", tables = ["tables"] }')
    rows = []
    for name, text in (("gain", "1"), (".DS_Store", ""), ("gain", "0.5")):
        Path("tables/inner", name).write_text(text)
        rows.append(run(**options).iloc[0])
    assert rows[0]["seconds"] == rows[1]["seconds"]
    assert rows[2]["psnr"] < rows[0]["psnr"] - 3
    assert str(project) not in rows[0]["params"] + rows[0]["variant"]
