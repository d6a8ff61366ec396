import argparse
import collections
from pathlib import Path

import numpy as np
import pytest
import safetensors.torch
import torch
from torch import nn

from pnpbench import InputError
from pnpbench.io.weights import load_strictly, read_weights

STATE = {"weight": torch.arange(600.0).view(2, 300), "bias": torch.ones(2)}


class Hyperparameters(dict):
    pass


class Trap:
    def __reduce__(self):
        return (Path("sprung").touch, ())


def lightning(path):
    settings = Hyperparameters(lr=1, paths=[Path("x")], parsed=argparse.Namespace(a=1))
    extras = {"milestones": collections.Counter([3]), "dtype": np.float64(3), Trap: {1, 2}}
    torch.save(
        {"epoch": 3, "state_dict": STATE, "hyper_parameters": settings, "extras": extras}, path
    )


def npz(path):
    with path.open("wb") as stream:
        np.savez(stream, **STATE)


WRITERS = {
    "plain": lambda path: torch.save(collections.OrderedDict(STATE), path),
    "legacy": lambda path: torch.save(STATE, path, _use_new_zipfile_serialization=False),
    "parallel": lambda path: torch.save(
        {f"module.{k}": nn.Parameter(v) for k, v in STATE.items()}, path
    ),
    "lightning": lightning,
    "safetensors": lambda path: safetensors.torch.save_file(STATE, path),
    "npz": npz,
}


@pytest.mark.parametrize("form", WRITERS)
def test_every_format_loads_whole_and_is_refused_when_cut(tmp_path, form):
    path, layer = tmp_path / "weights.bin", nn.Linear(300, 2)
    WRITERS[form](path)
    load_strictly(layer, read_weights(path), path)
    torch.testing.assert_close(dict(layer.state_dict()), STATE)
    for length in (0, path.stat().st_size // 2):
        (tmp_path / "cut.bin").write_bytes(path.read_bytes()[:length])
        with pytest.raises(InputError, match=r"cut\.bin is cut short"):
            read_weights(tmp_path / "cut.bin")


@pytest.mark.parametrize("zipped", [True, False])
def test_a_pickles_code_never_runs(tmp_path, monkeypatch, zipped):
    monkeypatch.chdir(tmp_path)
    torch.save(
        {"state_dict": STATE, "hook": Trap()}, "w.pth", _use_new_zipfile_serialization=zipped
    )
    assert list(read_weights(Path("w.pth"))) == list(STATE)
    assert not Path("sprung").exists()
    torch.load("w.pth", weights_only=False)
    assert Path("sprung").exists()


def test_a_whole_pickled_model_is_refused(tmp_path):
    torch.save(nn.Linear(2, 2), tmp_path / "model.pth")
    with pytest.raises(InputError, match="no state dict"):
        read_weights(tmp_path / "model.pth")


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ({"weight": STATE["weight"]}, "'bias' is missing"),
        (STATE | {"gain": torch.ones(1)}, "'gain' is unexpected"),
        (STATE | {"bias": torch.ones(3)}, "'bias' has shape"),
        (STATE | {"bias": torch.ones(2) / 0}, "'bias' holds NaN"),
    ],
)
def test_loading_is_strict_and_names_the_key(state, message):
    with pytest.raises(InputError, match=message):
        load_strictly(nn.Linear(300, 2), state, Path("w.pth"))


def test_weights_from_a_newer_release_are_refused(tmp_path):
    safetensors.torch.save_file(STATE, tmp_path / "w", {"pnpbench.format": "99"})
    with pytest.raises(InputError, match="newer pnpbench"):
        read_weights(tmp_path / "w")
