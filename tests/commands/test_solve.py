import json
import warnings

import numpy as np
import pytest
import torch
from scipy import ndimage

import pnpbench
from helpers import photograph, run, write_plugin, write_task
from known import quadrature
from pnpbench import InputError, LinearMap, Problem, make_operator, solve

SHAPE = (20, 22)
SCENE = 0.1 + 0.6 * photograph(*SHAPE)[..., 1] / 255
KERNEL = np.array([[0, 0, 0.1], [0.2, 0.4, 0], [0, 0.3, 0]])
QUICK = {"method": "latent-langevin", "denoiser": "exact-gaussian", "nfe": 30, "sigma": 40}
pytestmark = pytest.mark.filterwarnings("ignore:the chain has not mixed")


def blur(x):
    return ndimage.convolve(x, KERNEL, mode="wrap")


def unblur(y):
    return ndimage.correlate(y, KERNEL, mode="wrap")


def problem(scene=SCENE, convert=np.asarray):
    counts = np.random.default_rng(0).poisson(20 * blur(scene))
    return Problem(convert(counts), LinearMap.of(blur, unblur, SHAPE), 20)


class Descent(pnpbench.Baseline):
    name = "descent"
    steps: int = 0

    def solve(self, problem, prior):
        return problem.start() * 0.5**self.steps


def test_the_mean_spread_and_samples_are_the_posteriors():
    def denoiser(x, sigma):
        return (0.45 + (x - 0.45) * 0.08**2 / (0.08**2 + sigma**2)).double().numpy()

    flat = Problem(np.full((24, 24), 25), make_operator("identity", (24, 24)), 50)
    with warnings.catch_warnings(action="error"):
        found = solve(flat, "latent-langevin", denoiser=denoiser, nfe=600, sigma=18, samples=40)
    mean, variance = quadrature(25, 50, 0, 0.45, 0.08)
    assert found.samples.shape == (40, 1, 24, 24)
    assert [found.mean.mean(), found.samples.mean()] == pytest.approx([mean] * 2, abs=0.004)
    spreads = [found.std.square().mean(), found.samples.var()]
    assert spreads == pytest.approx([variance] * 2, rel=0.08)
    assert found.diagnostics["rhat_median"] < 1.05


@pytest.mark.parametrize("method", ['{ name = "latent-langevin", nfe = 30 }', '"wiener"'])
def test_it_gives_a_benchmark_cells_numbers(project, method):
    row = run(write_task(method), only={"image": "a"}).iloc[0]
    counts, arrays = np.load(f"out/{row['inputs']}")["counts"], np.load(f"out/{row['arrays']}")
    operator = make_operator("blur", counts.shape, kernel="box", size=3)
    budget = {k: v for k, v in json.loads(row["params"]).items() if k == "nfe"}
    found = solve(
        Problem(counts, operator, 10), row["method"], seed=int(row["method_seed"]), **budget
    )
    assert np.array_equal(found.mean, arrays["mean"])
    assert (
        found.std is None if row["kind"] == "baseline" else np.array_equal(found.std, arrays["std"])
    )
    assert found.diagnostics.get("ess_median", "none") == row.fillna("none")["ess_median"]


@pytest.mark.parametrize(
    "convert",
    [
        *(lambda y, t=t: y.astype(t) for t in ("u1", ">i2", "f2", "f8")),
        *(lambda y, t=t: torch.tensor(y, dtype=t)[None] for t in (torch.int64, torch.bfloat16)),
        lambda y: y[::-1].copy()[::-1],
        np.ndarray.tolist,
    ],
)
def test_counts_of_any_type_give_one_result(convert):
    expected = solve(problem(), "richardson-lucy").mean
    assert solve(problem(convert=convert), "richardson-lucy").mean.equal(expected)


def test_functions_of_arrays_and_of_batches_are_the_builtin_blur(tmp_path):
    np.save(tmp_path / "k.npy", KERNEL)
    own = make_operator("blur", SHAPE, kernel=tmp_path / "k.npy")
    x = torch.rand(2, 1, *SHAPE)
    for made in (
        LinearMap.of(blur, unblur, SHAPE),
        LinearMap.of(own.forward, own.adjoint, own.shape),
    ):
        torch.testing.assert_close(made.forward(x), own.forward(x))
        torch.testing.assert_close(made.adjoint(x), own.adjoint(x))


def test_a_matrix_need_not_give_an_image():
    matrix = np.random.default_rng(0).random((40, 12))
    linear = LinearMap.of(
        lambda x: matrix @ x.ravel(), lambda y: (matrix.T @ y).reshape(3, 4), (3, 4)
    )
    scene = np.linspace(0.2, 0.7, 12)
    found = solve(Problem(1e4 * matrix @ scene, linear, 1e4), "richardson-lucy", iterations=900)
    assert found.mean.flatten().tolist() == pytest.approx(scene, abs=0.01)


@pytest.mark.parametrize(
    ("forward", "adjoint", "fault"),
    [
        (blur, blur, "not its transpose.*Flip the kernel"),
        (blur, lambda y: 4 * unblur(y), "is 4 times"),
        (lambda x: blur(x) + 0.1, unblur, "black image gives up to 0.1"),
        (lambda x: blur(x) ** 2, unblur, "not linear"),
        (lambda x: blur(x).clip(0, 0.5), unblur, "not linear"),
        (lambda x: 2 * x - blur(x), lambda y: 2 * y - unblur(y), "negative values"),
        (lambda x: x[::2], lambda y: y, "adjoint gives the shape"),
        (lambda x: x * np.nan, unblur, "NaN"),
    ],
)
def test_a_faulty_map_is_named(forward, adjoint, fault):
    with pytest.raises(InputError, match=fault):
        LinearMap.of(forward, adjoint, SHAPE)


def test_a_run_makes_the_same_checks(project):
    body = """
        class Squared(pnpbench.LinearMap):
            def forward(self, x): return x * x
            def adjoint(self, y): return y
        class Square(pnpbench.Operator):
            name = "square"
            def build(self, shape, device): return Squared(shape, device)
    """
    task = project / write_task('"richardson-lucy"')
    task.write_text(task.read_text().replace('"blur", kernel = "box", size = 3', '"square"'))
    rows = run(plugins=[write_plugin(body, operators="Square")])
    assert set(rows["status"]) == {"failed"}
    assert "the operator square is not linear" in rows["message"][0]


def test_a_class_an_instance_and_a_start_image():
    start = np.full(SHAPE, 0.8)
    for method, settings in (
        (Descent, {"steps": 1}),
        (Descent(steps=1), {}),
        (Descent(steps=5), {"steps": 1}),
    ):
        assert solve(problem(), method, start=start, **settings).mean.unique().tolist() == [
            pytest.approx(0.4)
        ]


def test_it_warns_of_the_ceiling_and_of_a_chain_that_has_not_mixed():
    bright = SCENE.copy()
    bright[8:11, 8:11] = 3
    for method in ({"method": "richardson-lucy", "iterations": 20}, QUICK):
        with pytest.warns(UserWarning, match="ceiling.*raise alpha"):
            solve(problem(bright), **method)
    with pytest.warns(UserWarning, match="has not mixed"):
        solve(problem(), "rpnp-ula", denoiser="exact-gaussian", nfe=60, delta=1e-6)


@pytest.mark.parametrize("method", ["root-langevin", "pnp-dm", "rpnp-skrock", "prox-diffpir"])
def test_the_budget_grows_to_give_the_samples_that_are_asked_for(method):
    small = Problem(np.full((4, 4), 5), make_operator("identity", (4, 4)), 10)
    cheap = {"pnp-dm": {"langevin_steps": 1, "levels": 2}, "prox-diffpir": {"inner_iterations": 1}}
    count = 25 if method == "prox-diffpir" else 90
    found = solve(
        small, method, denoiser="exact-mixture-root", samples=count, **cheap.get(method, {})
    )
    assert len(found.samples.unique(dim=0)) == count


def test_the_callers_random_numbers_are_left_alone():
    def drawn(call):
        torch.manual_seed(5), np.random.seed(5)
        call()
        return torch.rand(1).item(), np.random.rand()

    assert drawn(lambda: solve(problem(), **QUICK)) == drawn(list)
    assert not solve(problem(), **QUICK).mean.equal(solve(problem(), seed=1, **QUICK).mean)


@pytest.mark.parametrize(
    ("change", "settings", "cause"),
    [
        ({"counts": np.ones((22, 20))}, {}, r"expected the shape \(1, 20, 22\)"),
        ({"counts": np.full(SHAPE, np.nan)}, {}, "440 values are NaN"),
        ({"counts": -np.ones(SHAPE)}, {}, "negative"),
        ({"alpha": 0}, {}, "alpha > 0"),
        ({"operator": blur}, {}, "LinearMap.of"),
        ({}, {"method": "root-langevn"}, "did you mean 'root-langevin'"),
        ({}, {"method": "wiener"}, "needs a fourier operator"),
        ({}, {"method": "dps", "sigma": 3}, "makes no use of sigma"),
        ({}, {"method": "richardson-lucy", "denoiser": "base"}, "takes no denoiser"),
        ({}, {"start": np.ones((3, 3))}, "start: expected the shape"),
        ({}, {"samples": 0}, "samples = 0"),
    ],
)
def test_bad_input_is_named(change, settings, cause):
    with pytest.raises(InputError, match=cause):
        solve(Problem(**vars(problem()) | change), **settings)


def test_run_and_check_take_a_class_and_notice_when_it_is_defined_anew(project):
    def defined(factor):
        scope = {"pnpbench": pnpbench, "__name__": "notebook", "FACTOR": factor}
        source = "class Mine(pnpbench.Baseline):\n name = 'mine'\n"
        exec(source + " def solve(self, problem, prior): return FACTOR * problem.start()", scope)
        return scope["Mine"]

    first, same, other = (
        pnpbench.run(write_task(), "out", methods=[defined(factor)], page=False)
        for factor in (1, 1, 0.5)
    )
    assert first["method"].tolist() == ["wiener", "wiener", "mine", "mine"]
    assert same["seconds"].equals(first["seconds"])
    assert (other["psnr"] < first["psnr"]).tolist() == [False, False, True, True]
    assert set(pnpbench.check(defined(1))["status"]) == {"passed"}
