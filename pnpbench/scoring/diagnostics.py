"""From a finished chain to the diagnostic columns of its row."""

from typing import Any

import numpy as np
from scipy import stats
from torch import Tensor

from pnpbench.model.posterior import BoundaryEvents
from pnpbench.scoring import mixing
from pnpbench.scoring.coverage import block_coverage_columns
from pnpbench.scoring.crps import crps_columns, spread_columns
from pnpbench.scoring.history import History
from pnpbench.scoring.mixing import Mixing
from pnpbench.scoring.panel import Panel
from pnpbench.scoring.thinning import SUBSET

MOST_LAGS = 40
PEAK_SHARE = 0.98
LOW_QUANTILE = 0.1
MIXED_RHAT = 1.1
LEAST_CARRIED = 0.05  # of the samples' variance; with less, the chain does not explore them
PINNED = Mixing(ess=1.0, rhat=mixing.WORST_RHAT)


def mixing_columns(chain: History) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The row's ESS and R-hat columns, and its rows of the ACF table."""
    traces, panel = chain.recorder.traces, chain.recorder.panel
    if traces is None:
        return {}, []
    histories = traces.series()
    figures = {name: mixing.measure(series) for name, series in histories.items()}
    columns: dict[str, Any] = {
        "rhat": max((figure.rhat for figure in figures.values() if figure), default=None)
    }
    mixed = False
    if panel and panel.length >= mixing.FEWEST_STEPS:
        median, low = _quantiles(panel)
        figures |= {"median": median, "low": low}
        columns["rhat_median"] = median.rhat
        carried = panel.variance_share(chain.recorder.moments.levels[0].std())
        mixed = median.rhat <= MIXED_RHAT and carried >= LEAST_CARRIED
    for name, figure in figures.items():
        columns[f"ess_{name}"] = figure and figure.ess
        # Unmixed chains are each worth about one sample, so many short ones would look efficient.
        columns[f"ess_{name}_per_knfe"] = (
            1000 * figure.ess / chain.nfe
            if figure and mixed and figure.rhat <= MIXED_RHAT
            else None
        )
    nfe_per_step = (chain.nfe - chain.burn_in_nfe) / chain.recorder.steps / chain.chains
    acf_rows = [
        {"pixel": name, "lag": steps, "lag_nfe": steps * nfe_per_step, "acf": float(acf[lag])}
        for name, series in histories.items()
        if (acf := mixing.acf(series)) is not None
        for lag in _lags(len(acf) // 2)
        for steps in [lag * traces.stride]
    ]
    return columns, acf_rows


def _quantiles(panel: Panel) -> tuple[Mixing, Mixing]:
    """The panel's median figures, and those that all but its worst tenth reach."""
    sizes, rhats = np.array([mixing.measure(series) or PINNED for series in panel.series()]).T
    median, low = (
        Mixing(float(np.quantile(sizes, share)), float(np.quantile(rhats, 1 - share)))
        for share in (0.5, LOW_QUANTILE)
    )
    return median, low


def quality_columns(chain: History) -> dict[str, Any]:
    """Calibration, convergence and the artefact check."""
    recorder = chain.recorder
    assert recorder.coverage and recorder.subset
    truth, score = chain.watch.truth, chain.watch.score
    stds = recorder.moments.stds()
    error = (recorder.mean().clamp(0, 1) - truth[0]).abs()
    # With no more draws than the subset holds, it is the estimate, and checks nothing.
    subset = score(recorder.subset.mean()) if recorder.coverage.count > SUBSET else {}
    columns = {
        **recorder.coverage.columns(),
        **{f"std_{scale}": float(std.square().mean().sqrt()) for scale, std in stds.items()},
        "std_error_correlation": _rank_correlation(stds[1], error),
        "nfe_to_98": _nfe_to_peak(chain),
        "subset_psnr": subset.get("psnr"),
        "subset_lpips": subset.get("lpips"),
        "sample_lpips": score(recorder.last[0]).get("lpips"),
    }
    if recorder.ensemble and (samples := recorder.ensemble.samples()) is not None:
        for scored in (crps_columns, spread_columns, block_coverage_columns):
            columns |= scored(samples, truth)
    return columns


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


def _rank_correlation(first: Tensor, second: Tensor) -> float | None:
    a, b = (values.flatten().cpu().numpy() for values in (first, second))
    return float(stats.spearmanr(a, b).statistic) if np.ptp(a) and np.ptp(b) else None


def _nfe_to_peak(chain: History) -> float | None:
    """None for a chain that was as good as that at its start, or after one step."""
    scored = [(p["nfe"], psnr) for p in chain.curve if (psnr := p.get("psnr")) is not None]
    if not scored:
        return None
    goal = PEAK_SHARE * max(psnr for _, psnr in scored)
    if max(scored[0][1], chain.watch.score(chain.start).get("psnr") or 0) >= goal:
        return None
    return next((nfe for nfe, psnr in scored if psnr >= goal), None)
