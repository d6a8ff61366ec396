import json
from pathlib import Path

import numpy as np
import pytest

from helpers import QUICK_SAMPLER, numbers, run, write_task
from pnpbench import InputError
from pnpbench.registry import load_registry
from pnpbench.task.file import shipped_tasks
from pnpbench.task.loading import load_task

CLEAN = """name = "t"
alpha = [10]
[[datasets]]
name = "folder"
path = "data/test"
[[operators]]
name = "blur"
kernel = ["box"]
size = 3
[[methods]]
name = "wiener"
colour = "separate"
"""
FORMS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "windows path": CLEAN.replace("data/test", r".\data\test").encode(),
    "escaped windows path": CLEAN.replace("data/test", r"data\\test").encode(),
    "scalars": CLEAN.replace("[10]", "10.0").replace('["box"]', '"box"').encode(),
    "single tables": CLEAN.replace("[[", "[").replace("]]", "]").encode(),
    "capitals": CLEAN.upper().replace("DATA/TEST", "data/test").replace('"T"', '"t"').encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_equals_its_clean_twin(project, monkeypatch, form):
    (project / "data").mkdir()
    (project / "images").rename(project / "data" / "test")
    Path("clean.toml").write_text(CLEAN)
    Path("other.toml").write_bytes(FORMS[form])
    monkeypatch.chdir(project / "data")  # paths are relative to the file, not to here
    assert numbers(run("../other.toml", "a")).equals(numbers(run("../clean.toml", "b")))


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"methods": '"wiener", "rpnp-skrok"'}, "did you mean 'rpnp-skrock'"),
        ({"methods": '{ name = "pnp-mla", sigam = 3 }'}, "did you mean 'sigma'"),
        ({"methods": '{ name = "pip", denoiser = "light" }'}, "did you mean 'lite'"),
        ({"methods": '{ name = "wiener", denoiser = "lite" }'}, "unknown parameter 'denoiser'"),
        ({"methods": '{ name = "pnp-mla", nfe = "many" }'}, "nfe = 'many'"),
        ({"methods": '{ name = "pnp-mla", nfe = true }'}, "cannot be true or false"),
        ({"methods": '{ name = "pnp-mla", delta = 0 }'}, "delta = 0"),
        ({"methods": '{ name = "pnp-mla", delta = 1e-3, c = 2 }'}, "only one of c and delta"),
        ({"methods": '{ name = "rpnp-skrock", nfe = 15 }'}, "less than two steps"),
        ({"methods": '{ name = "wiener", weight = [] }'}, "empty list"),
        ({"methods": '{ name = "wiener", when = { imag = "a" } }'}, "did you mean 'image'"),
        ({"methods": "{ nfe = 3 }"}, "needs a name"),
        ({"methods": ""}, "methods"),
        ({"top": "alpha = [5, 0]"}, "alpha = 0"),
        ({"top": "alpha = nan"}, "alpha = nan"),
        ({"top": "alphas = 5"}, "did you mean 'alpha'"),
        ({"top": "alpha = "}, "not valid TOML"),
        ({"top": f"alpha = {list(range(1, 999))}\nseed = {list(range(999))}"}, "over the limit"),
        ({"operator": 'kernel = "gaussian"'}, "[ab]: the kernel gaussian is 25x25, larger"),
        ({"dataset": ", crop = 25"}, "a: crop = 25 is larger"),
    ],
)
def test_bad_input_is_explained_before_any_compute(project, parts, message):
    with pytest.raises(InputError, match=message):
        run(write_task(**parts))
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"task": "dmeo"}, "did you mean 'demo'"),
        ({"task": "gone.toml"}, "no such file"),
        ({"task": "set3c"}, "PNPBENCH_OFFLINE"),
        ({"only": {"method": "weiner"}}, "did you mean 'wiener'"),
        ({"only": {"alpha": 7}}, "unknown alpha"),
        ({"overrides": {"wieght": 1}}, "did you mean 'weight'"),
        ({"overrides": {"size": 5}}, "datasets.size or operators.size"),
        ({"overrides": {"path": "empty"}}, "empty holds no images"),
        ({"device": "cuda:99"}, "cannot be used here"),
        ({"out": "task.toml"}, "is a file"),
        ({"timeout": 5}, "--jobs 1"),
    ],
)
def test_bad_options_are_explained(project, options, message):
    Path("empty").mkdir()
    with pytest.raises(InputError, match=message):
        run(**{"task": write_task(), **options})


def test_lists_are_crossed_and_when_restricts(project):
    methods = '{ name = "wiener", weight = [1, 2] }, '
    methods += '{ name = "richardson-lucy", when = { alpha = 5, image = "b" } }'
    rows = run(
        write_task(
            methods, 'kernel = ["box", "motion"], size = 5', "alpha = [5, 10]\nseed = [0, 1]"
        )
    )
    assert rows["method"].value_counts().to_dict() == {"wiener": 32, "richardson-lucy": 4}
    assert rows["psnr"].is_unique


def test_set_and_only(project):
    write_task(f'"wiener", {QUICK_SAMPLER.replace("nfe", "c = 2, nfe")}')
    overrides = {"alpha": [3, 4], "nfe": 12, "delta": 1e-4, "wiener.weight": 7}
    rows = run(overrides=overrides, only={"alpha": "4", "image": "b"}, methods=["richardson-lucy"])
    assert rows["method"].tolist() == ["wiener", "rpnp-ula", "richardson-lucy"]
    assert set(rows["alpha"]) == {4}
    assert json.loads(rows["params"][0])["weight"] == 7
    assert (rows["nfe"][1], rows["delta"][1]) == (12, 1e-4)


def test_one_kernel_in_two_formats_gives_the_same_counts(project):
    kernel = np.array([[1, 2, 0, 1], [0, 7, 3, 1]])
    np.save("k.npy", kernel / 15)
    np.savetxt("k.txt", kernel, delimiter=";")
    rows = run(write_task(operator='kernel = ["k.npy", "k.txt"]'), only={"image": "a"})
    assert rows["kernel"].tolist() == ["k.npy", "k.txt"]
    assert rows["psnr"][0] == rows["psnr"][1]


@pytest.mark.parametrize("name", shipped_tasks())
def test_shipped_tasks_are_valid(name):
    task = load_task(name, load_registry(), {"weights": __file__} if name == "paper-lidc" else {})
    assert task.header.name == name
    assert task.header.description


def test_a_backbone_serves_every_method_that_leaves_a_plain_denoiser_open(project):
    methods = '"pip", "pnp-bpg", "wiener", { name = "pnp-mla", denoiser = "tv" }'
    task = write_task(methods, top='alpha = 10\nbackbone = "base"')

    def denoisers(**overrides):
        loaded = load_task(task, load_registry(), overrides, ["rpnp-ula"])
        return [choice.denoiser and choice.denoiser.name for choice in loaded.methods]

    assert denoisers() == ["base", None, None, "tv", "base"]
    assert denoisers(**{"pip.denoiser": "lite"})[0] == "lite"
