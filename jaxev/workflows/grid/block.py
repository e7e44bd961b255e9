"""The analysis of one block of sites, from plain arrays to plain arrays."""

from statistics import NormalDist
from typing import Any

import numpy as np

from jaxev.distributions import GEV
from jaxev.extremes.cautions import Caution
from jaxev.inference.posteriors.fitting import POSTERIOR_METHODS
from jaxev.inference.smooth.trend import fit_trend, trend_limits
from jaxev.numerics.precision import working_precision
from jaxev.numerics.status import Status
from jaxev.records.declarations import DEFAULT_FILL
from jaxev.records.screening import matches, screen_sites
from jaxev.records.units import looks_like_radians
from jaxev.workflows.doubts import doubts, physical_range
from jaxev.workflows.estimation import (
    diagnostics_of,
    estimate,
    interval_method,
    point_fit,
)
from jaxev.workflows.grid.extremes import automatic_thresholds, extract_grid
from jaxev.workflows.grid.plan import Plan
from jaxev.workflows.levels import levels_of

Results = dict[str, np.ndarray]
# A block holds at most this many values, and this many sites; a posterior is far larger than a fit.
_BLOCK_VALUES, _BLOCK_SITES, _POSTERIOR_SITES = 2**22, 2**14, 2**8
_INTEGERS = {
    "cautions": np.int32,
    "n": np.int32,
    "failures": np.int32,
    "status": np.int8,
    "interval_status": np.int8,
}


def sites_per_block(plan: Plan, times: int) -> int:
    most = (
        _POSTERIOR_SITES
        if plan.settings.method in POSTERIOR_METHODS or plan.settings.is_boxcox
        else _BLOCK_SITES
    )
    return max(1, min(most, _BLOCK_VALUES // times))


def analyse_block(plan: Plan, values: np.ndarray, **companions: np.ndarray) -> Results:
    """Results for values with shape (..., time).

    `companions` broadcast against the values: `covariate`, `direction`, and a `threshold` with no time axis.
    """
    shape, times = values.shape[:-1], values.shape[-1]
    flat: Results = {"values": values.reshape(-1, times)}
    for name, x in companions.items():
        flat[name] = (
            np.broadcast_to(x, shape).ravel()
            if name == "threshold"
            else np.broadcast_to(x, values.shape).reshape(-1, times)
        )
    step = sites_per_block(plan, times)
    parts = [
        _analyse_sites(plan, **{name: x[first : first + step] for name, x in flat.items()})
        for first in range(0, len(flat["values"]), step)
    ]
    joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return {
        name: x.reshape(shape + x.shape[1:]).astype(_INTEGERS.get(name, np.float64))
        for name, x in joined.items()
    }


def _analyse_sites(
    plan: Plan,
    values: np.ndarray,
    threshold: np.ndarray | None = None,
    covariate: np.ndarray | None = None,
    direction: np.ndarray | None = None,
) -> Results:
    settings, context, layout = plan.settings, plan.context, plan.layout
    sign, infinite = -1 if settings.minima else 1, np.isinf(values).any(1)
    # Land and ice are left out of all the work on series.
    live = np.flatnonzero(~np.isnan(values).all(1) & ~infinite)
    series = layout.lay_out(values[live].astype(np.float64, copy=False))
    rows = series.reshape(len(live), layout.source.size)
    cautions = screen_sites(rows, plan.timeline is not None, context.missing, context.keep)
    never_negative = np.fmin.reduce(rows, 1) >= 0
    merged = layout.merge((-rows if settings.minima else rows).reshape(series.shape))
    if merged.is_several_records:
        raise ValueError(merged.objection())
    series = merged.values.reshape(rows.shape)
    if threshold is None and settings.given_threshold is not None:
        threshold = np.full(len(values), settings.given_threshold)
    threshold = None if threshold is None else sign * threshold[live].astype(np.float64)

    def laid_out(companion: np.ndarray) -> np.ndarray:
        return layout.lay_out(companion[live].astype(np.float64)).reshape(rows.shape)

    def for_all(own: Any, fill: float = np.nan) -> np.ndarray:
        full = np.full((len(values), *own.shape[1:]), fill)
        full[live] = own
        return full

    direction = None if direction is None else _degrees(laid_out(direction))
    if settings.threshold == "auto":
        threshold = automatic_thresholds(series, plan, direction)
    found, notes = extract_grid(series, plan, threshold, direction)
    cautions = for_all(cautions | notes.pop("cautions"), 0)
    extremes, notes = for_all(sign * found.take(series)), {k: for_all(x) for k, x in notes.items()}
    if covariate is not None:
        results = _trend(plan, extremes, for_all(found.take(laid_out(covariate))))
    elif found.threshold is None:
        dry = (extremes == 0) & for_all(never_negative, False)[:, None]
        results = _with_dry_years(plan, np.where(dry, np.nan, extremes), dry.sum(1))
        cautions |= Caution.DRY_YEARS.where(dry.any(1))
    else:
        peaks = {"threshold": for_all(sign * found.threshold), "years": notes["years"]}
        results = _stationary(plan, extremes, 0, **peaks) | peaks
    results |= notes
    bounds = physical_range(context.name, context.units, for_all(never_negative, False))
    limits = np.stack([results[name] for name in ("return_level", "lower", "upper")])
    results["cautions"] = cautions | doubts(
        extremes,
        results.get("threshold"),
        notes["years"],
        plan.periods,
        limits,
        bounds,
        settings.minima,
    )
    spoilt = infinite | (cautions & Caution.DOUBTFUL_CODE > 0)
    for name in {"status", "interval_status"} & set(results):
        results[name] = np.where(spoilt, Status.DEGENERATE, results[name].T).T
    return results


def _degrees(directions: np.ndarray) -> np.ndarray:
    directions = np.where(matches(directions, DEFAULT_FILL), np.nan, directions)
    radians = looks_like_radians(directions)[:, None]
    return np.where(radians, np.degrees(directions) % 360, directions)


def _with_dry_years(plan: Plan, wet: np.ndarray, dry: np.ndarray) -> Results:
    """Sites with the same counts of years share their periods, and so make one batch."""
    results = _stationary(plan, np.where(dry[:, None] > 0, np.nan, wet))
    results = {name: np.array(x) for name, x in results.items()}
    counts = np.stack([dry, (~np.isnan(wet)).sum(1)], axis=1)
    for pair in np.unique(counts[dry > 0], axis=0):
        sites = (counts == pair).all(1)
        for name, x in _stationary(plan, wet[sites], int(pair[0])).items():
            results[name][sites] = x
    return results


def _stationary(plan: Plan, extremes: np.ndarray, dry: int = 0, **peaks: np.ndarray) -> Results:
    settings = plan.settings
    result = estimate(
        extremes, plan.family, settings, minima=settings.minima, delta=settings.delta, **peaks
    )
    fit, method = point_fit(result), interval_method(result, settings)
    return (
        levels_of(result, plan.periods, method, settings, dry)
        | fit.params
        | {"loglik": fit.loglik, "n": fit.n, "status": result.status}
        | diagnostics_of(result)
    )


def _trend(plan: Plan, extremes: np.ndarray, covariate: np.ndarray) -> Results:
    sign = -1 if plan.settings.minima else 1
    values, covariate = sign * extremes, covariate - plan.reference
    with working_precision():
        fit = fit_trend(values, covariate)
        loc, slope, scale, xi = fit.parameters.T
        levels = sign * GEV(loc[:, None], scale[:, None], xi[:, None]).return_level(plan.periods)
        found = {"return_level": levels, "lower": np.nan * levels, "upper": np.nan * levels}
        if plan.settings.interval != "none":
            critical = NormalDist().inv_cdf((1 + plan.settings.level) / 2)
            limits, statuses = trend_limits(fit, values, covariate, plan.periods, critical)
            found["lower"], found["upper"] = np.moveaxis(sign * limits[..., ::sign], -1, 0)
            failed = (statuses == Status.NOT_CONVERGED).any(-1)
            found["interval_status"] = np.where(
                failed, Status.NOT_CONVERGED, np.maximum(statuses.max(-1), fit.status[:, None])
            )
    found |= {
        "loc": sign * loc,
        "trend": sign * slope,
        "scale": scale,
        "xi": xi,
        "loglik": fit.loglik,
    }
    return found | {"n": (~np.isnan(values)).sum(1), "status": fit.status}


def blank_results(plan: Plan, times: int, companions: list[str]) -> Results:
    """The results of one empty site: their names and types, and an early check of the settings."""
    shapes = {name: () if name == "threshold" else (times,) for name in companions}
    return analyse_block(
        plan, np.full(times, np.nan), **{name: np.zeros(shape) for name, shape in shapes.items()}
    )


def interval_name(plan: Plan) -> str:
    """The method that the settings come to."""
    if plan.reference is not None or plan.settings.interval == "none":
        return plan.settings.interval or "profile"
    nothing = np.full((2, 1), np.nan)
    peaks = {"threshold": 1.0, "years": 1.0} if plan.family.uses_threshold else {}
    return interval_method(
        estimate(nothing, plan.family, plan.settings, delta=plan.settings.delta, **peaks),
        plan.settings,
    )
