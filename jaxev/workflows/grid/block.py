"""The analysis of one block of sites, from plain arrays to plain arrays."""

from typing import Any

import numpy as np

from jaxev.extremes.cautions import Caution
from jaxev.inference.regression_fit import parameters_at
from jaxev.models.background import Background
from jaxev.models.sectors import EVERYTHING
from jaxev.numerics.status import Status
from jaxev.records.declarations import DEFAULT_FILL
from jaxev.records.screening import matches, screen_sites
from jaxev.records.units import looks_like_radians
from jaxev.validation.comparison import covariate_tests
from jaxev.workflows.doubts import doubts, physical_range
from jaxev.workflows.estimation import (
    estimate,
)
from jaxev.workflows.grid.extremes import automatic_thresholds, extract_grid
from jaxev.workflows.grid.plan import Plan
from jaxev.workflows.levels import levels_of
from jaxev.workflows.regression import Drift, counts_in, levels_at, sector_groups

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
    asked = plan.specification
    most = _POSTERIOR_SITES if asked.is_posterior or asked.task.smooth else _BLOCK_SITES
    return max(1, min(most, _BLOCK_VALUES // times))


def analyse_block(plan: Plan, values: np.ndarray, **companions: np.ndarray) -> Results:
    """Results for values with shape (..., time).

    `companions` broadcast against the values: `direction`, and a `threshold` with no time axis.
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
        name: x.reshape(shape + x.shape[1:]).astype(
            _INTEGERS.get(name.removeprefix("sector_").removeprefix("month_"), np.float64)
        )
        for name, x in joined.items()
    }


def _analyse_sites(
    plan: Plan,
    values: np.ndarray,
    threshold: np.ndarray | None = None,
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
    asked, storm_quantile = plan.specification, None
    if asked.varies:
        timed = (
            {}
            if plan.covariate is None
            else {asked.lines[0]: layout.lay_out(plan.covariate[None]).ravel()}
        )
        drift = Drift.of(
            asked, for_all(sign * series), timed, layout.distinct_clock, threshold is not None
        )
        series = series - sign * drift.offset(timed)[live] if drift.slopes else series
        storm_quantile = drift.storm_quantile
    if settings.threshold == "auto":
        threshold = automatic_thresholds(series, plan, direction)
    found, notes = extract_grid(series, plan, threshold, direction, storm_quantile)
    cautions = for_all(cautions | notes.pop("cautions"), 0)
    extremes, notes = for_all(sign * found.take(series)), {k: for_all(x) for k, x in notes.items()}
    peaks = (
        {}
        if found.threshold is None
        else {"threshold": for_all(sign * found.threshold), "years": notes["years"]}
    )
    if asked.varies:
        along = {name: x[None] for name, x in timed.items()} | _periodic(plan, direction)
        covariates = {name: for_all(found.take(x)) for name, x in along.items()}
        background = drift.background(for_all(series), cautions, notes.pop("month_years", None))
        results = peaks | _varying(plan, drift, extremes, covariates, background, **peaks)
        extremes = extremes + drift.offset(covariates)
    elif found.threshold is None:
        dry = (extremes == 0) & for_all(never_negative, False)[:, None]
        results = _with_dry_years(plan, np.where(dry, np.nan, extremes), dry.sum(1))
        cautions |= Caution.DRY_YEARS.where(dry.any(1))
    else:
        results = _stationary(plan, extremes, 0, **peaks) | peaks
    results |= notes
    bounds = physical_range(context.name, context.units, for_all(never_negative, False))
    limits = np.stack([results[name] for name in ("return_level", "lower", "upper")])
    results["cautions"] = cautions | doubts(
        extremes,
        peaks.get("threshold"),
        notes["years"],
        plan.periods,
        limits,
        bounds,
        settings.minima,
    )
    # Covariates are there to tell kinds of storm apart, and a trend can lead far from the record.
    results["cautions"] &= ~int(Caution.TWO_KINDS | Caution.FAR_BEYOND if asked.varies else 0)
    spoilt = infinite | (cautions & Caution.DOUBTFUL_CODE > 0)
    for name in {"status", "interval_status"} & set(results):
        results[name] = np.where(spoilt, Status.DEGENERATE, results[name].T).T
    return results


def _degrees(directions: np.ndarray) -> np.ndarray:
    directions = np.where(matches(directions, DEFAULT_FILL), np.nan, directions)
    radians = looks_like_radians(directions)[:, None]
    return np.where(radians, np.degrees(directions) % 360, directions)


def _periodic(plan: Plan, direction: np.ndarray | None) -> Results:
    found = (
        {"direction": direction}
        if direction is not None and plan.settings.varies_with_direction
        else {}
    )
    if plan.timeline is not None and "season" in plan.specification.periodic:
        found["season"] = np.tile(plan.timeline.decimal_year % 1, len(plan.layout.source))[None]
    return found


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
    fit, method = result.point, plan.specification.interval
    return (
        levels_of(result, plan.periods, method, settings, dry)
        | fit.params
        | {"loglik": fit.loglik, "n": fit.n, "status": result.status}
        | result.figures()
    )


def _varying(
    plan: Plan,
    drift: Drift,
    extremes: np.ndarray,
    covariates: Results,
    background: Background,
    **peaks: np.ndarray,
) -> Results:
    asked, settings = drift.specification, plan.settings
    fit = estimate(
        extremes,
        asked.model,
        settings,
        method=asked.method,
        minima=settings.minima,
        covariates=covariates,
        background=background,
        **peaks,
    )
    at: Any = dict.fromkeys(asked.lines, plan.reference)
    groups = sector_groups(asked)
    sectors = [EVERYTHING, *(sector for part in groups.values() for sector in part)]
    ci, n, first = levels_at(fit, asked, plan.periods, at, sectors), counts_in(fit, sectors), 1
    levels = {"return_level": ci.estimate, "lower": ci.lower, "upper": ci.upper}
    levels |= {} if asked.interval == "none" else {"interval_status": ci.status}
    found = {name: x[:, 0] for name, x in levels.items()}
    for group, part in groups.items():
        own, first = slice(first, first + len(part)), first + len(part)
        found |= {f"{group[:-1]}_{name}": x[:, own] for name, x in (levels | {"n": n}).items()}
    if asked.task.varies:
        theta = fit.ask(parameters_at, np.ones(1), fit.places([(at, None)]))
        named = dict(zip(fit.family.field_names(), theta.T, strict=False))
        found |= {"xi": 0 * named["scale"]} | named | {"loc": fit.sign * named["loc"]}
        found |= {"threshold": found["loc"]} if peaks else {}
        for name in asked.lines:
            slopes = {
                key.removesuffix(f": {name}"): x
                for key, x in fit.params.items()
                if key.endswith(f": {name}")
            }
            found |= {"trend" if key == "loc" else f"trend_{key}": x for key, x in slopes.items()}
        for test in covariate_tests(fit).values():
            found["trend_p_value"] = test.p_value
    else:
        found |= fit.params
    return (
        found
        | {"loglik": fit.loglik, "aic": fit.aic, "n": fit.n, "status": fit.status}
        | fit.figures()
    )


def blank_results(plan: Plan, times: int, companions: list[str]) -> Results:
    """The results of one empty site: their names and types, and an early check of the settings."""
    shapes = {name: () if name == "threshold" else (times,) for name in companions}
    return analyse_block(
        plan, np.full(times, np.nan), **{name: np.zeros(shape) for name, shape in shapes.items()}
    )


def interval_name(plan: Plan) -> str:
    """The method that the settings come to."""
    return plan.specification.interval
