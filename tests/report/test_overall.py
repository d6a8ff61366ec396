import json

import pytest
from mixed_rows import mixed

from pnpbench.report.overall import overall
from pnpbench.report.ranking import make_boards
from synthetic import frame, row

ROOT, PIP, DPS = "root-langevin", "pip", "dps"


def on(task, method, psnr, **columns):
    place = {"task": task, "dataset": task, "collection": task, "board_size": 2}
    usual = {"kind": "sampler", "denoiser": "base", "params": json.dumps({"nfe": 500}), "crps": 0.1}
    if method == PIP:
        usual["kind"] = "baseline"
    return [row(method, f"{task}{k}", psnr + k, **place | usual | columns) for k in range(2)]


def everywhere(method, psnr, **columns):
    return [r for task in ("cbsd10", "lidc", "fmd") for r in on(task, method, psnr, **columns)]


def standing(rows):
    found = overall(make_boards(frame(rows)))
    return found.table.set_index(["track", "method"]), found.notes[0]


def test_only_a_method_that_finished_every_track_has_a_place():
    rows = everywhere(ROOT, 20) + everywhere(PIP, 19, crps=0.08) + on("cbsd10", DPS, 22, crps=0.12)
    rows += everywhere("daps", 10)[:-1]
    table, _ = standing(rows)
    photographs = table.loc["Photographs"]
    assert photographs["place"].dropna().to_dict() == {ROOT: 1, PIP: 2}
    assert photographs["crps_place"].dropna().to_dict() == {ROOT: 2, PIP: 1}
    assert photographs["psnr_gap"].to_dict() == {ROOT: -2, PIP: -3, DPS: 0, "daps": -12}
    assert photographs["crps_excess"][DPS] == pytest.approx(0.5)
    assert table["note"]["CT", DPS] == "not run"
    assert table["note"]["Real frames", "daps"].startswith("did not finish")
    assert standing(rows[:2])[0]["place"].isna().all()


def test_more_entries_a_larger_prior_or_a_plugin_gain_a_method_nothing():
    rows = on("lidc", ROOT, 20, crps=None) + on("lidc", DPS, 21) + on("lidc", "daps", 9)
    rows += on("lidc", ROOT, 30, entry="large", denoiser="drunet")
    rows += on("lidc", ROOT, 30, entry="named", variant="label=other")
    rows += on("lidc", ROOT, 30, entry="crps", variant="objective=crps", crps=0.05)
    rows += on("lidc", DPS, 19, entry="plugin", variant="plugin=mine.py")
    rows += on("lidc", PIP, 18, denoiser="drunet")
    table = standing(rows)[0].loc["CT"]
    assert table["psnr_gap"][[ROOT, DPS, "dps (plugin mine.py)"]].tolist() == [-1, 0, -2]
    assert table["crps"][ROOT] == 0.05
    assert table["entry"][PIP] == "pip + drunet †"


def test_cbsd10_stands_in_until_standard_has_its_methods_and_views_do_not_count():
    rows = on("cbsd10", ROOT, 20) + on("cbsd10", DPS, 19) + on("cbsd10", "a-users", 19)
    rows += mixed(ROOT, [20, 21, 22, 29], kind="sampler")
    assert standing(rows)[1].startswith("Photographs: cbsd10;")
    table, note = standing(rows + mixed(DPS, [20] * 4, kind="sampler"))
    assert note.startswith("Photographs: cbsd68 (standard); mixed kernels; all α. CT: there are no")
    assert table["psnr_gap"]["Photographs", DPS] == -3


def test_a_track_is_the_boards_that_most_built_in_methods_ran():
    rows = on("lidc", ROOT, 20, alpha=10.0) + on("lidc", DPS, 21, alpha=10.0)
    table, note = standing(rows + on("lidc", ROOT, 99) + on("lidc", "a-users", 99))
    assert "CT: lidc; box; α = 10." in note
    assert table.loc["CT", "psnr_gap"].to_dict() == {DPS: 0, ROOT: -1}
