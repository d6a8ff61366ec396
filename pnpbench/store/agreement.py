"""Whether a row that was computed again has the stored one's numbers."""

import math
from collections.abc import Sequence

from pnpbench.scoring import measured
from pnpbench.store.schema import RESULTS
from pnpbench.task.labels import Row

# What another processor's rounding may leave: (absolute, relative).
TOLERANCES = {
    "psnr": (0.01, 0),
    "ssim": (0.001, 0),
    "lpips": (0.002, 0),
    "heldout_gain": (1e-4, 1e-3),
    "heldout_cover": (0.01, 0),
    "flux_ratio": (0.005, 0),
    "nfe": (0, 0),
    "gflop": (1e-4, 0.05),
    **dict.fromkeys(("crps", "crps_1", "crps_4", "crps_16", "std_1", "std_8"), (0, 0.005)),
    **dict.fromkeys(("coverage_50", "coverage_90", "coverage_95"), (0.01, 0)),
    **dict.fromkeys(("mean_error_clean", "std_error_clean", "rhat_median"), (0.02, 0.02)),
    "ess_median": (1, 0.1),
}
OF_A_PLUGIN = (1e-6, 0.005)
OTHER_PRECISION = 5  # times as much, where one network ran in bfloat16 and the other did not
NUDGES = (2**-21, -(2**-21), 2**-20)  # a few of float32's last bits
SPREADS = 3  # times the range of four runs, which a fifth like them hardly ever leaves


def incomparable(stored: Row, again: Row) -> str | None:
    """Why the two cannot be expected to agree, or None."""
    if again["status"] == "skipped":
        return str(again["message"])
    then, now = (str(row.get("device")).split()[0] for row in (stored, again))
    if stored["kind"] == "sampler" and again["status"] != "failed" and then != now:
        return f"it ran on {then}, which draws other random numbers than {now}: give --device"
    return None


def disagreement(stored: Row, again: Row, nudged: Sequence[Row] = ()) -> str | None:
    """The bounds are widened by how far the `nudged` runs lie from `again`."""
    if stored["status"] != again["status"]:
        return f"it was {stored['status']}, and is now {again['status']}: {again.get('message')}"
    if stored["measured"] and not measured.agree(stored["measured"], again["measured"]):
        return "its counts are not the same"
    if stored["status"] != "ok":
        return None
    arithmetics = {row["precision"] or "float32" for row in (stored, again)}
    scale = 1 if len(arithmetics) == 1 else OTHER_PRECISION
    tolerances = TOLERANCES | dict.fromkeys(stored.keys() - set(RESULTS.names), OF_A_PLUGIN)
    differences = [
        f"{name} was {then:.5g}, and is {now:.5g}"
        for name, (absolute, relative) in tolerances.items()
        if (then := stored[name]) is not None
        and (now := again.get(name)) is not None
        and not math.isclose(then, now, rel_tol=scale * relative, abs_tol=scale * absolute)
        and not abs(then - now) <= SPREADS * _range(name, [again, *nudged])
    ]
    # A metric may be out of reach here, but what the framework scores never is.
    lost = [name for name in ("psnr", "crps", "gflop") if stored[name] and again.get(name) is None]
    return "; ".join([*differences, *(f"{name} is now null" for name in lost)]) or None


def _range(name: str, rows: Sequence[Row]) -> float:
    values = [row[name] for row in rows if row["status"] == "ok" and row.get(name) is not None]
    return float(max(values) - min(values))
