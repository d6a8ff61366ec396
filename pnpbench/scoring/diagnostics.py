"""The columns of a finished chain that need no truth."""

from typing import Any

import numpy as np

from pnpbench.model.posterior import BoundaryEvents
from pnpbench.scoring import mixing
from pnpbench.scoring.mixing import Mixing
from pnpbench.scoring.panel import Panel
from pnpbench.scoring.recorder import Recorder

MOST_LAGS = 40
LOW_QUANTILE = 0.1
MIXED_RHAT = 1.1
LEAST_CARRIED = 0.05  # of the samples' variance; with less, the chain does not explore them
MOST_MEAN_VARIANCE = 1.05  # of the samples' variance, which a conditional mean cannot pass
PINNED = Mixing(ess=1.0, rhat=mixing.WORST_RHAT)
NOISY_MEAN = "mixing is null: `Draw.mean` varies more than the samples, so it carries noise"


def mixing_columns(recorder: Recorder, nfe: int, declared: bool = False) -> dict[str, Any]:
    """ESS and R-hat. `declared` is whether the kernel has said what it carries."""
    traces, panel = recorder.traces, recorder.panel
    if not (traces or panel):
        return {}
    if recorder.means and not declared:
        mean, sample = (
            float(std.square().mean()) for std in (recorder.means.std(), recorder.std())
        )
        if mean > MOST_MEAN_VARIANCE * sample:
            return {"message": NOISY_MEAN}
    figures = {name: mixing.measure(x) for name, x in (traces.series() if traces else {}).items()}
    rhats = [figure.rhat for figure in figures.values() if figure]
    columns: dict[str, Any] = {"rhat": max(rhats, default=None)} if traces else {}
    mixed = False
    if panel and panel.length >= mixing.FEWEST_STEPS:
        median, low = _quantiles(panel)
        figures |= {"median": median, "low": low}
        columns["rhat_median"] = median.rhat
        mixed = median.rhat <= MIXED_RHAT and panel.variance_share(recorder.std()) >= LEAST_CARRIED
    for name, figure in figures.items():
        columns[f"ess_{name}"] = figure and figure.ess
        # Unmixed chains are each worth about one sample, so many short ones would look efficient.
        efficient = figure and mixed and figure.rhat <= MIXED_RHAT
        columns[f"ess_{name}_per_knfe"] = 1000 * figure.ess / nfe if figure and efficient else None
    return columns


def acf_rows(recorder: Recorder, kept_nfe: int) -> list[dict[str, Any]]:
    """`kept_nfe` is what the chain spent after burn-in."""
    if not (traces := recorder.traces):
        return []
    nfe_per_step = kept_nfe / recorder.kept / len(recorder.last)
    return [
        {"pixel": name, "lag": steps, "lag_nfe": steps * nfe_per_step, "acf": float(acf[lag])}
        for name, series in traces.series().items()
        if (acf := mixing.acf(series)) is not None
        for lag in _lags(len(acf) // 2)
        for steps in [lag * traces.stride]
    ]


def spread_sizes(recorder: Recorder) -> dict[str, float]:
    stds = recorder.moments.stds().items()
    return {f"std_{scale}": float(std.square().mean().sqrt()) for scale, std in stds}


def _quantiles(panel: Panel) -> tuple[Mixing, Mixing]:
    """The panel's median figures, and those that all but its worst tenth reach."""
    sizes, rhats = np.array([mixing.measure(series) or PINNED for series in panel.series()]).T
    median, low = (
        Mixing(float(np.quantile(sizes, share)), float(np.quantile(rhats, 1 - share)))
        for share in (0.5, LOW_QUANTILE)
    )
    return median, low


def boundary_columns(events: BoundaryEvents) -> dict[str, Any]:
    if not events.checked:
        return {}
    return {"boundary_events": events.left, "boundary_rate": events.left / events.checked}


def _lags(longest: int) -> list[int]:
    """Every short lag, then geometrically spaced ones."""
    if longest <= MOST_LAGS:
        return list(range(longest + 1))
    spaced = np.geomspace(10, longest, MOST_LAGS - 10).round().astype(int).tolist()
    return sorted({*range(10), *spaced})
