"""The last stage of a run: cautions on results that are arithmetically right, and still suspect."""

from functools import partial

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxev.estimates.estimate import Estimate
from jaxev.extremes.cautions import Caution
from jaxev.methods.conflict import in_conflict, without_prior
from jaxev.numerics.row_chunks import map_row_chunks
from jaxev.numerics.status import Status
from jaxev.pipeline.extraction import BlockExtremes
from jaxev.pipeline.fitting import Fitted
from jaxev.pipeline.plan import Plan
from jaxev.pipeline.results import Results
from jaxev.pipeline.site_results import add_by_site
from jaxev.records.shifts import have_shifts
from jaxev.validation.plausibility import Excesses, has_two_kinds, is_far_beyond

Flags = Int[np.ndarray, " sites"]
# Whatever the quantity, a limit this many times the record's largest value says nothing.
_ABSURD = 1000


def add_cautions(results: Results, plan: Plan, extremes: BlockExtremes, fitted: Fitted) -> None:
    """Add each site's `cautions`, and mark the sites whose records cannot be used."""
    cautions = (
        extremes.cautions
        | Caution.DRY_YEARS.where(fitted.dry_years > 0)
        | _shifts_of_scale(plan, extremes)
        | _prior_conflicts(fitted.estimate)
        | _implausible_levels(results, plan, extremes)
        | _covariate_cautions(results, plan, extremes)
    )
    add_by_site(results, "cautions", cautions)
    is_spoilt = extremes.has_infinity | (extremes.cautions & Caution.DOUBTFUL_CODE > 0)
    for name in ("status", "interval_status"):
        if name in results:
            results[name][is_spoilt] = Status.DEGENERATE


def _prior_conflicts(estimate: Estimate) -> Flags | int:
    if not estimate.prior:
        return 0
    return Caution.PRIOR_CONFLICT.where(in_conflict(estimate, without_prior(estimate)))


def _implausible_levels(results: Results, plan: Plan, extremes: BlockExtremes) -> Flags:
    orientation = plan.orientation
    levels = results["return_level"]
    limits = np.stack([levels, results["lower"], results["upper"]])
    impossible = Caution.IMPOSSIBLE.where(_is_impossible(plan, extremes, limits))
    by_site = [orientation.values(extremes.values), orientation.values(levels), extremes.years]
    if extremes.threshold is not None:
        by_site.append(orientation.values(extremes.threshold))
    return impossible | map_row_chunks(partial(_tail_cautions, plan), *by_site)


def _tail_cautions(
    plan: Plan,
    values: Float[np.ndarray, "sites n"],
    levels: Float[np.ndarray, "sites k"],
    years: Float[np.ndarray, " sites"],
    threshold: Float[np.ndarray, " sites"] | None = None,
) -> Flags:
    """The cautions that the spread of an upper tail's extremes gives on its levels."""
    excesses = Excesses.of(values, threshold)
    cautions = np.zeros(len(values), np.int32)
    # A trend can lead far from the record, and covariates are there to tell kinds of storm apart.
    if not plan.at:
        is_far = is_far_beyond(excesses, years, levels, plan.periods)
        cautions |= Caution.FAR_BEYOND.where(is_far.any(1))
    if not plan.specification.varies:
        has_levels = ~np.isnan(levels).all(1)
        cautions |= Caution.TWO_KINDS.where(has_two_kinds(excesses) & has_levels)
    return cautions


def _shifts_of_scale(plan: Plan, extremes: BlockExtremes) -> Flags | int:
    """On a grid they are sought in the yearly extremes. A site's reader has seen every value."""
    outline = plan.outline
    is_one_dated_run = outline.is_dated and len(outline.layout.source) == 1
    if outline.is_screened or plan.rules.peaks or not is_one_dated_run:
        return 0
    return Caution.DOUBTFUL_MEANING.where(map_row_chunks(have_shifts, extremes.values))


def _is_impossible(
    plan: Plan, extremes: BlockExtremes, limits: Float[np.ndarray, "3 sites periods"]
) -> Bool[np.ndarray, " sites"]:
    """Whether any of a site's finite levels or limits lies outside what its variable can be."""
    column = plan.outline.column
    least = np.where(extremes.never_negative, 0, -np.inf)
    most = np.full(len(extremes), np.inf)
    quantity = column.quantity
    if column.units:
        least_possible, most[:] = column.possible_range
        # Where the record itself is negative, it is a component or an anomaly.
        if np.isfinite(least_possible) and least_possible != 0:
            least[:] = least_possible
    elif quantity is not None and quantity.has_usual_units and not column.is_total:
        # A record that itself exceeds half of the bound is in other units.
        is_in_other_units = np.fmax.reduce(extremes.values, 1) > quantity.most / 2
        most[~is_in_other_units] = quantity.most
    absurd = _ABSURD * map_row_chunks(_largest_size, extremes.values)
    is_outside = (limits < least[:, None]) | (limits > most[:, None])
    is_outside |= np.abs(limits) > absurd[:, None]
    return (is_outside & np.isfinite(limits)).any((0, 2))


def _largest_size(values: Float[np.ndarray, "sites n"]) -> Float[np.ndarray, " sites"]:
    return np.fmax.reduce(np.abs(values), 1)


def _covariate_cautions(results: Results, plan: Plan, extremes: BlockExtremes) -> Flags:
    cautions = np.zeros(len(extremes), np.int32)
    for values in extremes.covariates.values():
        is_missing = np.isnan(values) & ~np.isnan(extremes.values)
        cautions |= Caution.MISSING_COVARIATES.where(is_missing.any(1))
    has_levels = ~np.isnan(results["return_level"]).all(1)
    for group in plan.groups:
        if f"{group}_n" not in results:
            continue
        counts = results[f"{group}_n"]
        is_empty = counts == 0
        if group == "month":
            is_empty &= extremes.in_season
        is_group_under = (results[f"{group}_under_threshold"] > 0).any(2) & (counts > 0)
        is_under = is_group_under.any(1) | results["under_threshold"].any(1)
        cautions |= Caution.EMPTY_SECTORS.where(is_empty.any(1) & has_levels)
        cautions |= Caution.UNDER_THRESHOLD.where(is_under)
    return cautions
