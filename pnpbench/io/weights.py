"""Network weights in the formats that people publish, read without running a pickle's code."""

import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.torch
import torch
from torch import Tensor, nn

from pnpbench.errors import InputError
from pnpbench.io import inert_pickle
from pnpbench.io.atomic import write_bytes

FORMAT_VERSION = 1
_VERSION_KEY = "pnpbench.format"
_WRAPPERS = ("state_dict", "model_state_dict", "params", "model")


def save_weights(path: Path, state: Mapping[str, Tensor], metadata: Mapping[str, str]) -> None:
    tensors = {key: value.detach().cpu().contiguous() for key, value in state.items()}
    header = {**metadata, _VERSION_KEY: str(FORMAT_VERSION)}
    write_bytes(path, safetensors.torch.save(tensors, header))


def read_metadata(path: Path) -> dict[str, str]:
    """The text fields of a safetensors file; other formats have none."""
    if not _is_safetensors(path):
        return {}
    try:
        with safetensors.safe_open(path, "pt") as stream:
            metadata = dict(stream.metadata() or {})
    except safetensors.SafetensorError as error:
        raise _unreadable(path, error) from error
    if int(metadata.get(_VERSION_KEY, 0)) > FORMAT_VERSION:
        raise InputError(f"{path} was written by a newer pnpbench: upgrade to read it")
    return metadata


def read_weights(path: Path) -> dict[str, Tensor]:
    """The tensors of a state dict, Lightning checkpoint, safetensors or npz file."""
    try:
        state = _read(path)
    except InputError:
        raise
    except Exception as error:  # each reader has exceptions of its own for a damaged file
        raise _unreadable(path, error) from error
    for wrapper in _WRAPPERS:
        if isinstance(state, Mapping) and isinstance(state.get(wrapper), Mapping):
            state = state[wrapper]
    if not isinstance(state, Mapping) or not state:
        raise InputError(f"{path} holds no state dict")
    for key, value in state.items():
        if not isinstance(value, Tensor):
            raise InputError(f"{path} holds no state dict: {key!r} is not a tensor")
    return {str(key).removeprefix("module."): value for key, value in state.items()}


def load_strictly(network: nn.Module, state: Mapping[str, Tensor], source: Path) -> None:
    """Fill `network` from `state`; any missing, extra, misshapen or non-finite tensor is named."""
    expected = network.state_dict()
    for key, slot in expected.items():
        if key not in state:
            if key.endswith("num_batches_tracked"):  # a counter that inference never reads
                continue
            raise InputError(f"{source} does not fit this network: {key!r} is missing")
        if state[key].shape != slot.shape:
            raise InputError(
                f"{source} does not fit this network: {key!r} has shape "
                f"{tuple(state[key].shape)}, not {tuple(slot.shape)}"
            )
        if not state[key].isfinite().all():
            raise InputError(f"{source}: {key!r} holds NaN or infinity")
    if extra := [key for key in state if key not in expected]:
        raise InputError(f"{source} does not fit this network: {extra[0]!r} is unexpected")
    network.load_state_dict({**expected, **state})


def _unreadable(path: Path, error: Exception) -> InputError:
    cause = (str(error).strip().splitlines() or [type(error).__name__])[0][:160]
    return InputError(f"{path} is cut short, damaged or not a weights file: {cause}")


def _is_safetensors(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(9)[8:] == b"{"


def _read(path: Path) -> Any:
    if _is_safetensors(path):
        read_metadata(path)
        return safetensors.torch.load(path.read_bytes())
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
        if all(name.endswith(".npy") for name in names):
            with np.load(path, allow_pickle=False) as arrays:
                return {key: torch.from_numpy(arrays[key]) for key in arrays}
        if any(name.endswith("constants.pkl") for name in names):
            raise InputError(f"{path} is a TorchScript program; give its state dict instead")
    # torch's own safe mode refuses Lightning's settings objects; this unpickler ignores them.
    return torch.load(path, map_location="cpu", pickle_module=inert_pickle, weights_only=False)
