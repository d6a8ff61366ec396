import runpy

from helpers import ROOT

summary = runpy.run_path(str(ROOT / "benchmarks" / "measuring.py"))["summary"]


def test_each_number_of_a_figure_gets_its_own_median():
    runs = [(30.0, 2), (10.0, 9), (14.0, 1)]
    assert summary("{:.0f}x in {} s", runs) == "14x in 2 s [median of 3, 10 to 30]"


def test_one_run_is_not_called_a_median():
    assert summary("{:.1f}x", [(1.25,)]) == "1.2x"
