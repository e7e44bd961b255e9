"""The last stage of a run: cautions on results that are arithmetically right, and still suspect."""

import re
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxev.estimates.estimate import Estimate
from jaxev.extremes.cautions import Caution
from jaxev.extremes.thresholds import row_quantiles
from jaxev.methods.conflict import in_conflict, without_prior
from jaxev.numerics.status import Status
from jaxev.pipeline.extraction import BlockExtremes
from jaxev.pipeline.fitting import Fitted
from jaxev.pipeline.plan import Plan
from jaxev.pipeline.results import Results
from jaxev.pipeline.site_results import add_by_site
from jaxev.records.units import plain_units
from jaxev.validation.plausibility import has_two_kinds, is_far_beyond

Flags = Int[np.ndarray, " sites"]
WAVE_HEIGHTS = r"h_?s(ig)?|swh|v?hm0|wvht|.*wave.significant.height|significant.*height.*"
WINDS = r"wspd|gst|ws\d*|u10|.*wind.?(speed|gust).*|wind|gust"
_TEMPERATURES = r"t(as|2m|x|n|max|min).*|.*air.temperature"


class _PhysicalRange(NamedTuple):
    """Bounds that are well beyond anything measured, for the variables with these names."""

    names: str
    units: str
    least: float
    most: float
    # Whether a variable that declares no units is taken to have these.
    is_assumed: bool


_RANGES = (
    _PhysicalRange(WAVE_HEIGHTS, "m", 0, 35, True),
    _PhysicalRange(WINDS, "m s-1", 0, 135, True),
    _PhysicalRange(r"rh|hurs|.*relative.humidity|.*cloud.*", "%", 0, 105, True),
    _PhysicalRange(_TEMPERATURES, "degc", -100, 70, False),
    _PhysicalRange(_TEMPERATURES, "k", 170, 345, False),
)
# Whatever the quantity, a limit this many times the record's largest value says nothing.
_ABSURD = 1000


def add_cautions(results: Results, plan: Plan, extremes: BlockExtremes, fitted: Fitted) -> None:
    """Add each site's `cautions`, and mark the sites whose records cannot be used."""
    cautions = (
        extremes.cautions
        | Caution.DRY_YEARS.where(fitted.dry_years > 0)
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
    upper_tail = orientation.values(extremes.values)
    if extremes.threshold is None:
        base = row_quantiles(upper_tail, 0.5)
    else:
        base = orientation.values(extremes.threshold)
    limits = np.stack([levels, results["lower"], results["upper"]])
    cautions = Caution.IMPOSSIBLE.where(_is_impossible(plan, extremes, limits))
    # A trend can lead far from the record, and covariates are there to tell kinds of storm apart.
    if not plan.at:
        upper_levels = orientation.values(levels)
        is_far = is_far_beyond(upper_tail, base, extremes.years, plan.periods, upper_levels)
        cautions = cautions | Caution.FAR_BEYOND.where(is_far.any(1))
    if not plan.specification.varies:
        has_levels = ~np.isnan(levels).all(1)
        cautions = cautions | Caution.TWO_KINDS.where(has_two_kinds(upper_tail, base) & has_levels)
    return cautions


def _physical_range(name: str, units: str | None) -> _PhysicalRange | None:
    name_without_units = re.sub(r"\s*[(\[].*", "", name)
    for candidate in _RANGES:
        has_its_units = plain_units(units) == candidate.units if units else candidate.is_assumed
        if has_its_units and re.fullmatch(candidate.names, name_without_units, re.IGNORECASE):
            return candidate
    return None


def _is_impossible(
    plan: Plan, extremes: BlockExtremes, limits: Float[np.ndarray, "3 sites periods"]
) -> Bool[np.ndarray, " sites"]:
    """Whether any of a site's finite levels or limits lies outside what its variable can be."""
    outline = plan.outline
    least = np.where(extremes.never_negative, 0, -np.inf)
    most = np.full(len(extremes), np.inf)
    known = _physical_range(outline.standard_name or outline.name, outline.units)
    if known is not None and outline.units:
        least[:] = known.least
        most[:] = known.most
    elif known is not None:
        # A record that itself exceeds half of the bound is in other units.
        is_in_other_units = np.fmax.reduce(extremes.values, 1) > known.most / 2
        most[~is_in_other_units] = known.most
    absurd = _ABSURD * np.fmax.reduce(np.abs(extremes.values), 1)
    is_outside = (limits < least[:, None]) | (limits > most[:, None])
    is_outside |= np.abs(limits) > absurd[:, None]
    return (is_outside & np.isfinite(limits)).any((0, 2))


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
