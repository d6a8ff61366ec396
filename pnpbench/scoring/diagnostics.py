"""From a finished chain to the diagnostic columns of its row."""

from typing import Any

import numpy as np
from scipy import stats
from torch import Tensor

from pnpbench.model.posterior import BoundaryEvents
from pnpbench.scoring import mixing
from pnpbench.scoring.estimates import Point
from pnpbench.scoring.history import History

MOST_LAGS = 40
PEAK_SHARE = 0.98


def mixing_columns(chain: History) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The row's ESS and R-hat columns, and its rows of the ACF table."""
    recorder = chain.recorder
    assert recorder.traces is not None
    kept_nfe = chain.nfe - chain.burn_in_nfe
    nfe_per_step = kept_nfe / recorder.steps / chain.chains
    columns: dict[str, Any] = {}
    acf_rows = []
    rhats = []
    for name, series in recorder.traces.series().items():
        ess = columns[f"ess_{name}"] = mixing.ess(series)
        columns[f"ess_{name}_per_knfe"] = ess and 1000 * ess / chain.nfe
        rhats.append(mixing.split_rhat(series))
        correlation = mixing.acf(series)
        if correlation is not None:
            for lag in _lags(len(correlation) // 2):
                steps = lag * recorder.traces.stride
                acf_rows.append(
                    {
                        "pixel": name,
                        "lag": steps,
                        "lag_nfe": steps * nfe_per_step,
                        "acf": float(correlation[lag]),
                    }
                )
    known = [rhat for rhat in rhats if rhat is not None]
    columns["rhat"] = max(known) if len(known) == len(rhats) else None
    return columns, acf_rows


def quality_columns(chain: History) -> dict[str, Any]:
    """Calibration, convergence and the artefact check."""
    recorder = chain.recorder
    assert recorder.coverage and recorder.subset
    truth, score = chain.watch.truth, chain.watch.score
    stds = recorder.moments.stds()
    error = (recorder.mean().clamp(0, 1) - truth[0]).abs()
    subset = score(recorder.subset.mean()) if recorder.subset.count else {}
    return {
        **recorder.coverage.columns(),
        **{f"std_{scale}": float(std.square().mean().sqrt()) for scale, std in stds.items()},
        "std_error_correlation": _rank_correlation(stds[1], error),
        "nfe_to_98": _nfe_to_peak(chain.curve),
        "subset_psnr": subset.get("psnr"),
        "subset_lpips": subset.get("lpips"),
        "sample_lpips": score(recorder.last[0]).get("lpips"),
    }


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


def _nfe_to_peak(curve: list[Point]) -> float | None:
    scored = [(point["nfe"], psnr) for point in curve if (psnr := point.get("psnr")) is not None]
    peak = max((psnr for _, psnr in scored), default=0)
    return next((nfe for nfe, psnr in scored if psnr >= PEAK_SHARE * peak), None)
