import runpy

import pandas as pd
import pytest

from helpers import ROOT
from pnpbench.report.ranking import make_boards
from synthetic import frame, row, rows_of

speed_ups = runpy.run_path(str(ROOT / "benchmarks" / "time_to_rivals.py"))["speed_ups"]


def table(rows):
    ours = rows_of(**{"root-langevin": [25, 27]})
    curves = pd.DataFrame(
        {"cell": own["cell"], "nfe": nfe, "seconds": nfe / 100, "psnr": own["psnr"] - behind}
        for own in ours
        for nfe, behind in [(1, 5), (10, 1), (100, 0)]
    )
    (board,) = make_boards(frame([*ours, *rows]))
    return speed_ups(board, curves)


def test_a_rival_is_timed_against_our_first_point_that_is_level_with_it():
    ratios = table(rows_of(weak=[20, 22], level=[24, 26.08], better=[26, 27]))["root-langevin"]
    assert ratios.dropna().to_dict() == pytest.approx({"weak": 100, "level": 10})
    assert "better" in ratios


def test_a_rival_that_lost_a_cell_is_not_judged_by_the_rest():
    lost = [row("lost", 0, 20), row("lost", 1, None, status="diverged")]
    assert list(table([*lost, *rows_of(whole=[20, 22])]).index) == ["whole"]


def test_times_of_two_machines_give_no_ratio():
    assert table([row("rival", image, 20, cpu="another") for image in (0, 1)]) is None
