import pandas as pd
import pytest

import pnpbench
from pnpbench.report.frontier import RIGHT, frontier
from pnpbench.report.outside import fmd_rows, paper_rows
from pnpbench.report.ranking import make_boards
from synthetic import frame, row

SET3C = {"dataset": "set3c", "kernel": "levin1", "alpha": 20.0, "denoiser": "prox-lite"}


def beside_the_paper(entries, **columns):
    rows = [
        row("ppnp-ula", image, psnr + image, entry=entry, **SET3C | columns)
        for entry, psnr in entries.items()
        for image in range(3)
    ]
    (found,) = [one for one in paper_rows(make_boards(frame(rows))) if one["psnr"] == "21.42"]
    return found


def test_the_papers_row_meets_only_its_like():
    assert beside_the_paper({"a": 20.0})["gap"] == pytest.approx(-0.42)
    assert beside_the_paper({"a": 20.0, "b": 25.0})["here"] is None
    for other in ({"denoiser": "lite"}, {"alpha": 5.0}, {"measured": "3072 1 1 1 1 1"}):
        assert beside_the_paper({"a": 20.0}, **other)["here"] is None


def test_a_plugin_under_a_built_in_name_is_not_the_papers():
    assert beside_the_paper({"a": 20.0}, variant="plugin=mine.py")["here"] is None
    for column in ("operator_variant", "dataset_variant"):
        rows = [row("ppnp-ula", k, 20.0, **SET3C, **{column: "plugin=mine.py"}) for k in range(3)]
        assert not paper_rows(make_boards(frame(rows)))


def test_fmds_two_boards_are_joined_by_file():
    def part(method, name, images, psnr):
        place = {"dataset": "fmd", "operator": "identity", "kernel": None, "alpha": 0.0}
        whole = {"collection": name, "measured": f"{512**2} 1 1 1 1 1"}
        return [row(method, image, psnr, **place, **whole) for image in images]

    rows = part("a", "s", range(36), 36.0) + part("a", "w", range(36, 48), 32.0)
    found = fmd_rows(make_boards(frame(rows + part("b", "s", range(36), 40.0))))
    assert [(one["method"], one["psnr"]) for one in found[:3]] == [
        ("Noise2Noise", 35.4),
        ("a", 35.0),
        ("DnCNN", 34.88),
    ]


def test_the_frontier_passes_over_what_is_slower_and_worse():
    scores = {"quick": (20.0, 0.1), "poor": (19.0, 1.0), "good": (22.0, 10.0)}
    rows = [row(name, 0, psnr, seconds=time) for name, (psnr, time) in scores.items()]
    found = frontier(*make_boards(frame(rows)))
    _, quick, good = found.dots
    assert found.path.startswith(f"M{quick.x} {quick.y}H{good.x}V{good.y}H")
    assert ((quick.x, "0.1") in found.across, (good.y, "22") in found.up) == (True, True)


@pytest.mark.parametrize("counted", [True, False])
def test_a_faster_machine_puts_no_method_on_the_frontier(counted):
    machine = {"device": "cpu", "threads": 1}
    rows = [
        row("lucky", 0, 20.0, seconds=1.0, gflop=100.0 if counted else None, cpu="new", **machine),
        row("lean", 0, 21.0, seconds=3.0, gflop=10.0, cpu="old", **machine),
    ]
    found = frontier(*make_boards(frame(rows)))
    lucky, lean = found.dots
    if counted:
        assert (found.unit, lean.x < lucky.x) == ("GFLOP", True)
        assert found.path == f"M{lean.x} {lean.y}H{RIGHT}"
    else:
        assert (found.unit, found.path) == ("Seconds", None)


def test_the_capture_that_fmd_holds_twice_counts_twice_as_published():
    place = {"dataset": "fmd", "operator": "identity", "kernel": None, "alpha": 0.0}
    place |= {"measured": f"{512**2} 1 1 1 1 1"}
    rows = [row("a", image, 30.0, **place) for image in range(46)]
    rows += [row("a", f"WideField_BPAE_B_{n}", 54.0, problem="one", **place) for n in (1, 2)]
    (ours,) = [one for one in fmd_rows(make_boards(frame(rows))) if one["source"] == "here"]
    assert ours["psnr"] == pytest.approx(31.0)


def test_the_papers_table_has_our_samplers_and_ct():
    rows = pd.concat(map(pnpbench.published, ("lidc", "paper-lite")))
    found = {(one["kernel"], one["method"]): one for one in paper_rows(make_boards(rows))}
    slices = rows.query("dataset == 'lidc' and alpha == 10 and method == 'rpnp-skrock'")
    assert found["ct", "rpnp-skrock"]["here"] == pytest.approx(slices["psnr"].mean())
    ours = rows.query("dataset == 'set3c' and method == 'root-langevin'")
    assert found["levin1", "root-langevin"]["here"] == pytest.approx(ours["psnr"].mean())
    assert not found["levin1", "root-langevin"]["psnr"]
