"""The table and the picture of `pnpbench choose`."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from pnpbench.errors import InputError
from pnpbench.io.atomic import replacing, write_text
from pnpbench.restoring import folder
from pnpbench.restoring.counts import Counts
from pnpbench.restoring.trials import Score

TABLE, PICTURE = "choice.csv", "choice.png"
COLUMNS = [
    "kernel",
    "method",
    "heldout_gain",
    "gap",
    "low",
    "high",
    "heldout_cover",
    "flux_ratio",
    "message",
    "chosen",
]
BLIND_SPOT = "Held-out photons judge only the blurred scene, and not detail that the blur removes."
REACH = 1.96
MOST_SHOWN = 5
Scores = Mapping[tuple[str, str], list[Score] | str]
"""By kernel and method: a score for each split, or why there is none."""


def table(scores: Scores, widths: Mapping[str, float]) -> pd.DataFrame:
    """`gap` is to the best, and `low` to `high` its 95% interval, from the scatter of blocks.

    `chosen` has the widest kernel that could still be the best. Too narrow a kernel predicts about
    as well as the right one, since the rest of the blur can go into the scene.
    """
    pooled = {
        key: own[0]._replace(gains=np.mean([one.gains for one in own], 0))
        for key, own in scores.items()
        if not isinstance(own, str)
    }
    best, rows = max(pooled.values(), key=lambda score: score.gain), []
    for key, own in scores.items():
        if isinstance(own, str):
            rows.append((*key, *[np.nan] * 6, own))
            continue
        gap, error = pooled[key].lead(best)
        cover, flux = np.mean([(one.cover, one.flux) for one in own], 0)
        rows.append(
            (
                *key,
                pooled[key].gain,
                gap,
                gap - REACH * error,
                gap + REACH * error,
                cover,
                flux,
                None,
            )
        )
    found = pd.DataFrame(rows, columns=COLUMNS[:-1])
    found = found.sort_values("heldout_gain", ascending=False, kind="stable", ignore_index=True)
    widest = found["kernel"].map(widths).fillna(0)[found["high"] >= 0].idxmax()
    return found.assign(chosen=found.index == widest)


def advice(found: pd.DataFrame) -> str:
    chosen = found[found["chosen"]].iloc[0]
    others = found.loc[(found["high"] >= 0) & (found["kernel"] != chosen["kernel"]), "kernel"]
    said = f"Choose {chosen['method']} with the kernel {chosen['kernel']}."
    if others.empty:
        return said
    quoted = ", ".join(f"'{name}'" for name in others.unique())  # one may be called none
    return f"{said} It is the widest that fits; these fit too: {quoted}."


def claim(out: Path) -> None:
    """Raise InputError unless the two files can go there, over none but an earlier choice."""
    heading = ",".join(COLUMNS).encode()
    ours = (out / TABLE).is_file() and (out / TABLE).read_bytes().startswith(heading)
    if not ours and (taken := [name for name in (TABLE, PICTURE) if (out / name).exists()]):
        raise InputError(f"{out} holds a {taken[0]} that choose did not write: give another --out")
    folder.check_writable(out)


def write(out: Path, found: pd.DataFrame, scores: Scores, crop: Counts) -> None:
    from matplotlib.figure import Figure  # slow to import

    write_text(out / TABLE, found.to_csv(index=False, float_format="%.6g"))
    ranked = found.dropna(subset="gap")
    shown, height = ranked.head(MOST_SHOWN), 1.2 + 0.3 * len(ranked)
    figure = Figure(figsize=(2.2 * max(4, 1 + len(shown)), 2.7 + height), layout="constrained")
    above, below = np.ravel(np.array(figure.subfigures(2, height_ratios=(2.7, height))))
    pictures = {"The counts": crop.light() / 2} | {
        f"{row.method}\n{Path(row.kernel).name}": scores[row.kernel, row.method][0].restored.scene  # type: ignore[union-attr]
        for row in shown.itertuples()
    }
    white = max(float(np.quantile(list(pictures.values())[1], 0.998)), 1e-12)
    for axes, (title, scene) in zip(
        above.subplots(1, len(pictures)), pictures.items(), strict=True
    ):
        axes.imshow(np.sqrt(np.moveaxis(scene / white, 0, -1).clip(0, 1)), "gray", vmin=0, vmax=1)
        axes.set_title(title, fontsize=9)
        axes.set_axis_off()
    axes, places = below.subplots(), -np.arange(len(ranked))
    axes.errorbar(ranked["gap"], places, xerr=ranked["high"] - ranked["gap"], fmt="o")
    axes.set_yticks(places, ranked["method"] + ", " + ranked["kernel"].map(lambda k: Path(k).name))
    axes.axvline(0, color="grey", linewidth=0.8)
    axes.set_xlabel(
        f"Held-out gain less the best one's, in nats a photon, with 95% intervals.\n{BLIND_SPOT}"
    )
    with replacing(out / PICTURE) as scratch:
        figure.savefig(scratch, format="png", dpi=90)
