"""The analysis of one block of sites, from plain arrays to plain arrays."""

import io
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxev.numerics.devices import is_lone_cpu
from jaxev.numerics.orientation import Orientation
from jaxev.numerics.spool import Spool
from jaxev.records.declarations import DEFAULT_FILL
from jaxev.records.screening import matches, screen_sites
from jaxev.records.units import looks_like_radians
from jaxev.workflows.grid.extremes import (
    automatic_thresholds,
    extract_candidates,
    extract_grid,
)
from jaxev.workflows.grid.fits import Drawn, concluded, fit_stationary, fit_varying
from jaxev.workflows.grid.fits import Results as Results
from jaxev.workflows.grid.plan import Plan
from jaxev.workflows.grid.sifting import Sieve, SiftedSites, can_sift, in_pieces
from jaxev.workflows.metocean.seas import Seas
from jaxev.workflows.regression import Drift
from jaxev.workflows.windows import Window

# A block holds at most this many values, and this many sites; a posterior is far larger than a fit.
_BLOCK_VALUES, _BLOCK_SITES, _POSTERIOR_SITES = 2**22, 2**14, 2**8
# On a CPU, fewer values than this are dealt with in less time than the sieve takes to compile.
_SIFTED_GAIN, _WORTH_SIFTING = 8, 2**23
# Companions with no time axis.
MAPS = ("threshold", "depth")


def sites_per_block(plan: Plan, times: int) -> int:
    asked = plan.specification
    most = _POSTERIOR_SITES if asked.is_posterior or asked.is_smooth else _BLOCK_SITES
    return max(1, min(most, _BLOCK_VALUES // times))


def sites_per_tile(plan: Plan, times: int) -> int:
    """Sifting leaves so little of each series that a tile can hold more of them."""
    return sites_per_block(plan, max(1, times // _SIFTED_GAIN) if can_sift(plan) else times)


def analyse_block(plan: Plan, values: np.ndarray, **companions: np.ndarray) -> Results:
    """Results for values with shape (..., time).

    `companions` broadcast against the values: `direction`, any that `plan.further` needs, and the `MAPS`.
    """
    shape, times = values.shape[:-1], values.shape[-1]
    flat: Results = {"values": values.reshape(-1, times)}
    for name, x in companions.items():
        flat[name] = (
            np.broadcast_to(x, shape).ravel()
            if name in MAPS
            else np.broadcast_to(x, values.shape).reshape(-1, times)
        )
    large = values.size >= _WORTH_SIFTING or (bool(shape) and not is_lone_cpu())
    if large and can_sift(plan):
        joined = _in_steps(_sift_and_analyse, plan, flat, sites_per_tile(plan, times))
    else:
        joined = analyse_whole(plan, **flat)
    return {name: x.reshape(shape + x.shape[1:]) for name, x in joined.items()}


def analyse_whole(plan: Plan, **rows: np.ndarray) -> Results:
    """From every value of each row, with no sifting."""
    return _in_steps(_analyse_sites, plan, rows, sites_per_block(plan, rows["values"].shape[1]))


def _in_steps(analyse: Callable[..., Results], plan: Plan, flat: Results, step: int) -> Results:
    parts = [
        analyse(plan, **{name: x[first : first + step] for name, x in flat.items()})
        for first in range(0, len(flat["values"]), step)
    ]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def with_sites(results: Results, sites: np.ndarray, own: Results) -> Results:
    """Those of some sites put in their places."""
    for name, x in own.items():
        results[name][sites] = x
    return results


def _sift_and_analyse(plan: Plan, values: np.ndarray, threshold: Any = None) -> Results:
    sieve = Sieve(plan, len(values), np.result_type(np.float32, values.dtype), threshold)
    so_far, spool = sieve.start(), Spool(io.BytesIO(), len(values))
    for piece in in_pieces([values.T], sieve.length):
        so_far = sieve.add(so_far, np.ascontiguousarray(piece, sieve.dtype), spool)
    sifted = sieve.of_sites(so_far, spool, slice(0, len(values)))
    results, lacking = analyse_sifted(plan, sifted, threshold)
    if not lacking.any():
        return results
    own = {} if threshold is None else {"threshold": threshold[lacking]}
    return with_sites(results, lacking, analyse_whole(plan, values=values[lacking], **own))


def _spreader(live: np.ndarray, sites: int) -> Callable[..., np.ndarray]:
    def for_all(own: Any, fill: float = np.nan) -> np.ndarray:
        full = np.full((sites, *own.shape[1:]), fill)
        full[live] = own
        return full

    return for_all


def _given_thresholds(plan: Plan, threshold: Any, live: np.ndarray) -> np.ndarray | None:
    """In the sign of an upper tail."""
    sign = Orientation(plan.settings.minima).sign
    given = plan.settings.given_threshold
    if threshold is not None:
        return sign * threshold[live].astype(np.float64)
    return None if given is None else np.full(len(live), sign * given, np.float64)


def analyse_sifted(plan: Plan, sifted: SiftedSites, threshold: Any) -> tuple[Results, np.ndarray]:
    """Results for each site, and the sites whose results must come from their whole series."""
    live = sifted.live
    sign = Orientation(plan.settings.minima).sign
    found, notes, unsettled = extract_candidates(
        sifted.candidates, plan, _given_thresholds(plan, threshold, live)
    )
    for_all = _spreader(live, len(sifted.lacking))
    extremes = np.where(unsettled[:, None], np.nan, sign * found.take(sifted.candidates.values))
    places = np.take_along_axis(sifted.candidates.places, np.maximum(found.rows, 0), 1)
    drawn = Drawn.of(
        plan, for_all, extremes, places, found, notes, sifted.cautions, sifted.never_negative
    )
    return concluded(plan, *fit_stationary(plan, drawn)), sifted.lacking | for_all(unsettled, False)


def screened_series(plan: Plan, values: np.ndarray) -> tuple[np.ndarray, ...]:
    """The live sites; and their upper tails as laid out, cautions, and whether never negative."""
    settings, context, layout = plan.settings, plan.context, plan.layout
    # Land and ice are left out of all the work on series.
    live = np.flatnonzero(~np.isnan(values).all(1) & ~np.isinf(values).any(1))
    series = layout.lay_out(values[live].astype(np.float64, copy=False))
    rows = series.reshape(len(live), layout.source.size)
    cautions = screen_sites(rows, plan.timeline is not None, context.missing, context.keep)
    never_negative = np.fmin.reduce(rows, 1) >= 0
    merged = layout.merge(Orientation(settings.minima).values(rows).reshape(series.shape))
    if merged.is_several_records:
        raise ValueError(merged.objection())
    series = merged.values
    if window := Window.of(settings):
        series, lost = window.over(series, layout)
        cautions = cautions | lost
    return live, series.reshape(rows.shape), cautions, never_negative


def extremes_of(plan: Plan, values: np.ndarray, threshold: np.ndarray | None) -> Drawn:
    """Those that a stationary model is fitted to, over thresholds that are already settled."""
    live, series, *screened = screened_series(plan, values)
    found, notes = extract_grid(series, plan, _given_thresholds(plan, threshold, live), None)
    extremes = Orientation(plan.settings.minima).values(found.take(series))
    for_all = _spreader(live, len(values))
    return Drawn.of(plan, for_all, extremes, found.rows, found, notes, *screened)


def _analyse_sites(
    plan: Plan,
    values: np.ndarray,
    threshold: np.ndarray | None = None,
    direction: np.ndarray | None = None,
    depth: np.ndarray | None = None,
    **others: np.ndarray,
) -> Results:
    settings, layout = plan.settings, plan.layout
    sign = Orientation(settings.minima).sign
    infinite = np.isinf(values).any(1)
    live, series, *screened = screened_series(plan, values)
    threshold, for_all = _given_thresholds(plan, threshold, live), _spreader(live, len(values))

    def laid_out(companion: np.ndarray) -> np.ndarray:
        return layout.lay_out(companion[live].astype(np.float64)).reshape(series.shape)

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
    kept: Results = {}
    if settings.threshold == "auto":
        threshold, kept = automatic_thresholds(series, plan, direction)
    found, notes = extract_grid(series, plan, threshold, direction, storm_quantile)
    extremes = sign * found.take(series)
    drawn = Drawn.of(plan, for_all, extremes, found.rows, found, notes | kept, *screened)
    if not asked.varies:
        results = concluded(plan, *fit_stationary(plan, drawn), infinite)
        if plan.further is None:
            return results
        others = {name: for_all(laid_out(x)) for name, x in others.items()}
        for x in others.values():
            screen_sites(x, False, plan.context.missing, plan.context.keep)
        seas = Seas.of(layout, settings, for_all(series), others, **drawn.peaks)
        further = plan.further.results(seas, depth, plan.periods, settings)
        return (
            results
            | further
            | {"cautions": results["cautions"] | further["cautions"].astype(np.int32)}
        )
    along = {name: x[None] for name, x in timed.items()} | _periodic(plan, direction)
    covariates = {name: for_all(found.take(x)) for name, x in along.items()}
    month_years = drawn.notes.pop("month_years", None)
    background = drift.background(for_all(series), drawn.cautions, month_years)
    results = fit_varying(plan, drift, drawn.extremes, covariates, background, **drawn.peaks)
    drawn = drawn._replace(extremes=drawn.extremes + drift.offset(covariates))
    return concluded(plan, drawn, drawn.peaks | results, infinite)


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


def blank_results(plan: Plan, times: int, companions: list[str]) -> Results:
    """The results of one empty site: their names and types, and an early check of the settings."""
    shapes = {name: () if name in MAPS else (times,) for name in companions}
    return analyse_block(
        plan, np.full(times, np.nan), **{name: np.zeros(shape) for name, shape in shapes.items()}
    )


def interval_name(plan: Plan) -> str:
    """The method that the settings come to."""
    return plan.specification.interval
