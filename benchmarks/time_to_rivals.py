"""How soon our samplers reach each rival's best PSNR: python benchmarks/time_to_rivals.py FOLDER"""

import sys
from pathlib import Path

import pandas as pd

from pnpbench.report import curves as entry_curves
from pnpbench.report.ranking import make_boards
from pnpbench.store.folder import Store

OURS = ("root-langevin", "latent-langevin")
LEVEL_WITH = 0.05  # dB; spares a rival the time that it spends on a plateau


def mean_curve(rows, curves):
    """PSNR and seconds, as means over a board's images. A baseline's curve is one point."""
    curve = entry_curves.mean_curve(curves[curves["cell"].isin(rows["cell"])], len(rows), "psnr")
    return curve if len(curve) else rows[["psnr", "seconds"]].mean().to_frame().T


def seconds_to(curve, psnr):
    return curve["seconds"][curve["psnr"] >= psnr].min()


def speed_ups(board, curves):
    """A row for each rival that finished every image, or None if the times do not compare."""
    rows = board.rows[board.rows["entry"].isin(board.ranked["entry"])]
    if len(rows[["device", "cpu", "threads"]].drop_duplicates()) > 1:
        return None
    entries = {label: mean_curve(own, curves) for label, own in rows.groupby("label")}
    ours = {
        label: entries[label] for label in sorted(set(rows["label"][rows["family"].isin(OURS)]))
    }
    table = {}
    for label, rival in entries.items():
        if label not in ours:
            goal = rival["psnr"].max() - LEVEL_WITH
            seconds = seconds_to(rival, goal)
            ratios = {our: seconds / seconds_to(curve, goal) for our, curve in ours.items()}
            table[label] = {"best PSNR": goal + LEVEL_WITH, "seconds": seconds, **ratios}
    return pd.DataFrame(table).T


if __name__ == "__main__":
    tables = Store(Path(sys.argv[1])).read()
    print("Under each of our samplers: the rival's time over ours, or - if we never get there.")
    for board in make_boards(tables["results"].to_pandas()):
        print(f"\n{board.title}")
        if (table := speed_ups(board, tables["curves"].to_pandas())) is None:
            print("These rows ran on different machines, so their times do not compare.")
        else:
            print(table.to_string(float_format="{:.4g}".format, na_rep="-"))
