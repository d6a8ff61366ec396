"""Every built-in on a tiny problem. To record their numbers after raising a revision:

PYTHONPATH=tests python tests/golden/golden_cases.py
"""

import json
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import skimage.data
import tomli_w
import torch

import pnpbench
from helpers import tiny_pipeline
from pnpbench.io.weights import save_weights
from pnpbench.registry import load_registry
from pnpbench_plugins.denoisers import neural

RECORD = Path(__file__).with_name("golden.json")
REGISTRY = load_registry()
TOLERANCE = 1e-4
# Ranks and counts of pixels move in whole steps when a value is rounded otherwise.
STEPWISE = ("ess_", "rhat", "coverage_", "boundary_", "std_error_corr", "reference_")
STEPWISE_TOLERANCE = 0.02
NOT_NUMBERS = ["alpha", "seed", "seconds", "threads", "format", "board_size", "gflop"]

BLUR = {"name": "blur", "kernel": "motion", "size": 5}
OPEN = {"name": "blur", "kernel": "gaussian", "size": 7, "std": 1.2, "edges": "open"}
CT = {"name": "ct", "angles": 12}
IDENTITY = {"name": "identity"}
# Without the tuned settings, which have tests of their own, and with every option in play.
METHODS = {
    "rpnp-ula": {"relative_step": 0.3},
    "ppnp-ula": {"c": 30.0},
    "rpnp-skrock": {"stages": 3, "nfe": 90},
    "pnp-mla": {},
    "latent-langevin": {"nfe": 60},
    "root-langevin": {"nfe": 96, "anchor": 45.0, "momentum": 0.5},
    "log-langevin": {"nfe": 96, "denoiser": "exact-gaussian-log", "reach": 1.1, "span": 14.0},
    "prox-diffpir": {"nfe": 57, "start": 0.5, "end": 0.03},
    "pnp-dm": {"nfe": 105, "start": 0.5, "langevin_steps": 3},
    "daps": {"nfe": 76, "start": 0.5, "ode_steps": 2, "langevin_steps": 3, "weight": 2.0},
    "dps": {"nfe": 57, "start": 0.5, "end": 0.03, "zeta": 3.0, "scaling": ["plain", "authors"]},
    "psgla": {"sigma": 20.0, "weight": 1.0, "told": 1.3},
    "pip": {"iterations": 3},
    "pnp-bpg": {"iterations": 3, "fine_iterations": 2, "denoiser": "b-lite"},
    "pwls": {"iterations": 3, "sigma": 40.0, "weight": 1.0},
    "richardson-lucy": {"iterations": 3},
    "wiener": {"weight": 400.0},
    "fbp": {"filter": "hann", "cutoff": 0.8},
}
NO_DOWNLOAD = ("gs-drunet", "prox-drunet", "b-drunet", "lmmo", "ffdnet", "phd-net")


def names(base):
    return list(REGISTRY.of(base))


def stand_in_weights(cls, folder):
    """Seeded noise in place of a published file. It pins the network's arithmetic alone."""
    path, rng = folder / "w.safetensors", np.random.RandomState(0)
    save_weights(path, {"none": torch.zeros(1)}, {})
    state = cls(weights=path).network(1).state_dict()
    for key, value in state.items():
        noise = np.resize(rng.standard_normal(min(value.numel(), 9973)), value.shape)
        scale = 0.5 / value[0].numel() ** 0.5 if value.ndim > 1 else 0.1
        state[key] = torch.tensor(scale * noise + key.endswith("running_var")).to(value.dtype)
    save_weights(path, state, {})
    return {"weights": str(path)}


def denoiser_table(name, folder):
    cls = REGISTRY.of(pnpbench.Denoiser)[name]
    table = {"name": name} | ({"precision": "float32"} if "precision" in cls.model_fields else {})
    if name in NO_DOWNLOAD:
        return table | stand_in_weights(cls, folder)
    if name == "diffusers":
        return table | {"model": str(tiny_pipeline(folder / "model"))}
    return table | ({"model": "MedianFilter"} if name == "deepinv" else {})


def method_table(name, folder):
    cls = (REGISTRY.of(pnpbench.Sampler) | REGISTRY.of(pnpbench.Baseline))[name]
    table = {"name": name} | ({"nfe": 30} if issubclass(cls, pnpbench.Sampler) else {})
    table |= {"denoiser": "exact-gaussian-root"} if cls.default_denoiser else {}
    table |= stand_in_weights(cls, folder) if name in NO_DOWNLOAD else {}
    table |= METHODS.get(name, {})
    if name == "pnp-bpg":
        table |= {"denoiser": denoiser_table("b-lite", folder), "step": 0.75, "gamma": 50.0}
    return table, cls


def scene(folder, colour):
    """A photograph with a black corner and a white spot, where floors and ceilings bind."""
    pixels = skimage.data.astronaut()[30:190:8, 140:316:8] / 255
    pixels[:7, :8], pixels[12:15, 12:15] = 0, 1
    np.save(folder / "scene.npy", pixels if colour else pixels[..., 1])
    return {"name": "folder", "path": "scene.npy"}


def tasks(case, folder):
    kind, name = case.split()
    colour, alpha, metrics = False, [8], ["psnr"]
    operators, method = [BLUR], {"name": "richardson-lucy", "iterations": 2}
    if kind == "operator":
        box = {"name": "blur", "kernel": "box", "size": 4}
        operators = {"blur": [BLUR, OPEN, box], "ct": [CT], "identity": [IDENTITY]}.get(
            name, [{"name": name}]
        )
        method, _ = method_table("latent-langevin", folder)
    elif kind == "detector":
        np.save(folder / "map.npy", np.random.RandomState(0).uniform(0.5, 2, (20, 22)))
        np.save(folder / "mask.npy", np.eye(20, 22))
        maps = {"background": "map.npy", "exposure": "map.npy", "mask": "mask.npy"}
        own = {"name": name, "read_noise": 0.5, **maps} | ({"mu": 2} if name != "emission" else {})
        operators, alpha = [BLUR | {"detector": own}], [50]
        method, _ = method_table("latent-langevin", folder)
    elif kind == "denoiser":
        table = denoiser_table(name, folder)
        cls = REGISTRY.of(pnpbench.Denoiser)[name]
        colour = name not in NO_DOWNLOAD and not cls().unsuitable(3)
        method = {"name": "pip", "iterations": 1, "sigma": 40.0, "weight": 1.0}
        if cls.noise != "gaussian":
            method = {"name": "pnp-bpg", "iterations": 1, "step": 0.75, "gamma": 50.0}
            method |= {"fine_iterations": 0}
        method["denoiser"] = table
    elif kind in ("sampler", "baseline"):
        method, cls = method_table(name, folder)
        needs = {"fourier": [BLUR], "tomographic": [CT], "pixelwise": [IDENTITY]}
        operators = needs[cls.needs[0]] if cls.needs else [BLUR, OPEN]
        colour, alpha = name in ("wiener", "pnp-bpg"), [1, 200]
        if name == "rpnp-skrock":  # in bright light its reflected stages magnify rounding
            alpha = [1, 4]
    elif kind == "metric":
        metrics, colour = [name], True
    dataset = scene(folder, colour)
    if kind == "dataset":
        dataset, operators = {"name": name, "count": 1, "size": 3}, [IDENTITY]
        method = {"name": "rpnp-ula", "nfe": 40}
    elif name == "lpips":
        dataset = {"name": "demo", "size": 40, "limit": 1}
    elif kind == "framework":  # long enough to mix, and with several chains
        method = {"name": "latent-langevin", "nfe": 400, "chains": 2}
        method |= {"denoiser": "exact-gaussian", "sigma": 60.0, "noise_share": 0.6}
        operators = [IDENTITY]
    task = {"alpha": alpha, "metrics": metrics, "datasets": [dataset], "operators": operators}
    return task | {"methods": [method]}


def cases():
    """A dataset counts by its pixels, which are hashed, unless it also gives a posterior."""
    listed = [
        f"{entry.cls.kind} {entry.cls.name}"
        for entry in REGISTRY.entries
        if entry.plugin == "pnpbench_plugins"
        and entry.cls.kind != "recipe"
        and (entry.cls.kind != "dataset" or entry.cls.reference is not pnpbench.Dataset.reference)
    ]
    return [*listed, "framework mixing"]


def fingerprint(image):
    """Its size, and signed sums that any change of a pixel moves."""
    signs = np.random.RandomState(0).choice([-1.0, 1.0], (3, image.size))
    size = np.linalg.norm(image.astype(float))
    return [size, *(signs @ image.ravel() / max(size, 1e-12) / 10 + 1)]


def measure(case, folder):
    """What the case's numbers are declared to depend on, and those numbers."""
    (folder / "task.toml").write_text(tomli_w.dumps(tasks(case, folder)))
    # The record is in float32, also where a method such as `restore` picks its own network.
    with mock.patch.object(neural, "has_fast_bfloat16", lambda device: False):
        rows = pnpbench.run(folder / "task.toml", folder / "out", jobs=0, device="cpu", page=False)
    if (rows["status"] == "skipped").any() or (
        case.split()[1] == "lpips" and rows["lpips"].isna().all()
    ):
        raise pnpbench.Unavailable(rows["message"][0] or "its weights are not here")
    assert set(rows["status"]) == {"ok"}, rows["message"].tolist()
    numbers = {}
    for number, row in rows.iterrows():
        scores = row[rows.select_dtypes("number").columns].drop(NOT_NUMBERS).dropna()
        if not case.startswith(("framework", "dataset")):
            scores = scores[[name for name in scores.index if not name.startswith(STEPWISE)]]
        numbers |= {f"{number} {name}": value for name, value in scores.items()}
        with np.load(folder / "out" / row["arrays"]) as arrays:
            for name in {"mean", "std"} & set(arrays):
                numbers |= {
                    f"{number} {name}[{k}]": v for k, v in enumerate(fingerprint(arrays[name]))
                }
    first = rows.iloc[0]
    weights = None if case.split()[1] in (*NO_DOWNLOAD, "diffusers") else first["weights_hash"]
    declared = [first["code_hash"], first["metrics"], weights if isinstance(weights, str) else None]
    return declared, {name: float(f"{numbers[name]:.7g}") for name in sorted(numbers)}


def moved(numbers, recorded):
    def close(name):
        tolerance = STEPWISE_TOLERANCE if name.split()[1].startswith(STEPWISE) else TOLERANCE
        return np.isclose(numbers.get(name, np.nan), recorded[name], rtol=tolerance, atol=0)

    return {name: (recorded[name], numbers.get(name)) for name in recorded if not close(name)}


def record():
    """Numbers are never written over under the same revisions."""
    torch.set_num_threads(1)
    before = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    after = {}
    for case in cases():
        with tempfile.TemporaryDirectory() as folder:
            try:
                declared, numbers = measure(case, Path(folder))
            except pnpbench.Unavailable as error:
                print(f"{case} is left as it was: {error}")
                after |= {case: before[case]} if case in before else {}
                continue
        old = before.get(case, {"declared": None})
        if old["declared"] == declared and (changes := moved(numbers, old["numbers"])):
            sys.exit(f"{case} has moved with no new revision: {changes}")
        after[case] = (
            old if old["declared"] == declared else {"declared": declared, "numbers": numbers}
        )
    lines = (f"{json.dumps(case)}: {json.dumps(entry)}" for case, entry in after.items())
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record()
