"""How soon our samplers reach each rival's best PSNR: python benchmarks/time_to_rivals.py FOLDER"""

import sys
from pathlib import Path

import pandas as pd

OURS = ("root-langevin", "latent-langevin")
LEVEL_WITH = 0.05  # dB; spares a rival the time that it spends on a plateau
BOARD = ["dataset", "kernel", "alpha"]


def mean_curve(rows, curves):
    """PSNR and seconds, as means over a board's images. A baseline's curve is one point."""
    own = curves[curves["cell"].isin(rows["cell"])].dropna(subset="psnr")
    if own.empty:
        return rows[["psnr", "seconds"]].mean().to_frame().T
    points = own.groupby("nfe")
    return points[["psnr", "seconds"]].mean()[points.size() == len(rows)]


def seconds_to(curve, psnr):
    return curve["seconds"][curve["psnr"] >= psnr].min()


def speed_ups(board, curves):
    if len(board[["cpu", "threads"]].drop_duplicates()) > 1:
        print("These rows ran on different machines, so their times do not compare.")
        return pd.DataFrame()
    table, entries = {}, {}
    for _, rows in board.groupby("entry"):
        names = rows[["method", "denoiser", "variant"]].iloc[0].dropna()
        entries[" ".join(names)] = mean_curve(rows, curves)
    ours = {name: curve for name, curve in entries.items() if name.startswith(OURS)}
    for name, rival in entries.items():
        if name not in ours:
            goal = rival["psnr"].max() - LEVEL_WITH
            seconds = seconds_to(rival, goal)
            ratios = {our: seconds / seconds_to(curve, goal) for our, curve in ours.items()}
            table[name] = {"best PSNR": goal + LEVEL_WITH, "seconds": seconds, **ratios}
    return pd.DataFrame(table).T


if __name__ == "__main__":
    results, curves = (
        pd.read_parquet(Path(sys.argv[1], f"{name}.parquet")) for name in ("results", "curves")
    )
    print("Under each of our samplers: the rival's time over ours, or - if we never get there.")
    for key, board in results[results["status"] == "ok"].groupby(BOARD, dropna=False):
        print("\n" + ", ".join(map(str, key)))
        if len(table := speed_ups(board, curves)):
            print(table.to_string(float_format="{:.4g}".format, na_rep="-"))
