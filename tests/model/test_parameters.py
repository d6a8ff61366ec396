from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import pytest
import torch
from pydantic import PositiveInt
from torch.overrides import TorchFunctionMode

from helpers import CPU
from pnpbench import Component, InputError
from pnpbench.model.annotations import admits_sequence
from pnpbench_plugins.operators.convolution import CircularConvolution


class Playlist(Component):
    norm: Literal["L1", "L2"] = "L1"
    source: Literal["auto"] | Path = "auto"
    flag: Literal[True] = True
    word: Literal["boolean"] | int = 0


def test_words_match_in_any_case_and_paths_keep_theirs():
    parsed = Playlist.parse({"norm": " l2", "source": "Data/X", "flag": True}, "here")
    assert (parsed.norm, parsed.source) == ("L2", Path("Data/X"))
    with pytest.raises(InputError, match="cannot be true or false"):
        Playlist.parse({"word": True}, "here")


def test_sequences_are_found_by_type():
    assert all(map(admits_sequence, [list, Sequence[int], Annotated[tuple[int, ...], 0] | None]))
    assert not any(map(admits_sequence, [dict[str, list[int]], Literal["list[a]"], PositiveInt]))


def test_the_norm_widens_only_on_the_cpu():
    class OnlyAfterCpu(TorchFunctionMode):
        last = None

        def __torch_function__(self, function, types, arguments=(), options=None):
            assert function.__name__ != "double" or self.last == "cpu"
            self.last = function.__name__
            return function(*arguments, **options or {})

    blur = CircularConvolution(np.full((2, 2), 0.5), (1, 6, 6), CPU)
    with OnlyAfterCpu():
        assert blur.norm == pytest.approx(2)
        with pytest.raises(AssertionError):
            torch.ones(1).double()
