"""The stage of a run that counts how often each site's record exceeds its own levels."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxev.estimates.estimate import Estimate
from jaxev.extremes.cautions import Caution
from jaxev.models.sectors import EVERYTHING, Sector
from jaxev.numerics.notes import warn
from jaxev.numerics.types import Scalar
from jaxev.pipeline.exceedance_table import disagreement_notes
from jaxev.pipeline.extraction import BlockExtremes, PerExtreme
from jaxev.pipeline.meanings import by_group, meaning_of
from jaxev.pipeline.plan import Plan
from jaxev.pipeline.results import Results
from jaxev.pipeline.site_results import add_by_site
from jaxev.validation.exceedances import Counts, are_far_apart, count_exceedances

# The variable that holds each of the fields of `Counts`.
COUNT_VARIABLES: dict[str, str] = {
    "observed": "exceedances",
    "expected": "expected_exceedances",
    "unknown": "unknown_exceedances",
}

Levels = Float[np.ndarray, "sites periods"]


def add_exceedances(
    results: Results, plan: Plan, extremes: BlockExtremes, estimate: Estimate
) -> None:
    """Add the counts over each level, overall and by sector, and a caution where they are far off."""
    levels = _levels_to_check(results, "")
    overall = count_over_levels(plan, extremes, estimate, levels)
    add_counts(results, overall)
    answers = {_overall_name(plan): overall}
    for group, sectors in _groups_in(results, plan).items():
        levels = _levels_to_check(results, f"{group}_")
        by_sector = []
        for place, sector in enumerate(sectors):
            counts = count_over_levels(plan, extremes, estimate, levels[:, place], sector)
            by_sector.append(counts)
            answers[f"{group} {sector.name}"] = counts
        for field, name in COUNT_VARIABLES.items():
            values = np.stack([getattr(counts, field) for counts in by_sector], axis=1)
            dims = [group, "period"]
            add_by_site(results, f"{group}_{name}", values, dims, by_group(name, group))

    disagrees = are_far_apart(list(answers.values())).any(1)
    results["cautions"][disagrees] |= int(Caution.RECORD_DISAGREES)
    if plan.is_one_site:
        warn(*disagreement_notes(plan.periods, answers))


def add_counts(results: Results, counts: Counts) -> None:
    """Add the counts over each site's levels, along the periods."""
    for field, name in COUNT_VARIABLES.items():
        add_by_site(results, name, getattr(counts, field), ["period"], meaning_of(name))


def is_a_count(name: str) -> bool:
    """Whether a variable is one of the counts, of any sectors, and before or after smoothing."""
    return re.sub("^(raw_)?(sector_|month_)?", "", name) in COUNT_VARIABLES.values()


def counts_in(results: Results, prefix: str, index: tuple[int | slice, ...]) -> Counts:
    """Read back one answer's counts, from the variables whose names start with the `prefix`."""
    arrays = {field: results[prefix + name][index] for field, name in COUNT_VARIABLES.items()}
    return Counts(arrays["observed"], arrays["unknown"], arrays["expected"])


def answers_at_site(results: Results, plan: Plan) -> dict[str, Counts]:
    """A lone site's counts, by the name of each answer."""
    answers = {_overall_name(plan): counts_in(results, "", (0,))}
    for group, sectors in _groups_in(results, plan).items():
        for place, sector in enumerate(sectors):
            answers[f"{group} {sector.name}"] = counts_in(results, f"{group}_", (0, place))
    return answers


def _overall_name(plan: Plan) -> str:
    return plan.outline.name or EVERYTHING.name


def _groups_in(results: Results, plan: Plan) -> Mapping[str, Sequence[Sector]]:
    """A lone site with no estimate has no levels by sector."""
    return {group: sectors for group, sectors in plan.groups.items() if group in results}


def _levels_to_check(results: Results, prefix: str) -> np.ndarray:
    levels = results[f"{prefix}return_level"]
    if f"{prefix}under_threshold" not in results:
        return levels
    return np.where(results[f"{prefix}under_threshold"] > 0, np.nan, levels)


def count_over_levels(
    plan: Plan,
    extremes: BlockExtremes,
    estimate: Estimate,
    levels: Levels,
    sector: Sector = EVERYTHING,
) -> Counts:
    """Count each site's extremes beyond some levels for the plan's periods.

    Args:
        plan: The plan that was run.
        extremes: The sites' extremes, with any dry years.
        estimate: Their fit, which says what to expect where the levels follow a covariate.
        levels: In the data's own sign, with NaN for those that are not to be checked.
        sector: The directions or the season that the levels are for.
    """
    upper_levels = plan.orientation.values(levels)
    is_checked = ~np.isnan(levels) & ~_is_under_threshold(plan, extremes, upper_levels)
    needs_the_model = _expects_by_model(plan)
    is_usable = ~np.isnan(extremes.values)
    if needs_the_model or sector.covariate is not None:
        is_usable &= _has_every_covariate(extremes)
    is_counted = is_usable & _is_inside(estimate, sector, extremes.covariates, is_usable.shape)
    lower, upper = _bounds(plan, extremes)
    if not is_counted.all():
        lower = np.where(is_counted, lower, np.nan)
        upper = np.where(is_counted, upper, np.nan)
    observed, unknown = count_exceedances(lower, upper, upper_levels)

    usable_count = is_usable.sum(1, keepdims=True).astype(float)
    trials = None if plan.model.uses_threshold else usable_count
    if needs_the_model and is_checked.any():
        expected = _expected_by_model(estimate, upper_levels, sector)
    elif plan.model.uses_threshold:
        # Storms that lack a covariate are missing at random, and take their share of the years.
        storm_count = np.count_nonzero(~np.isnan(extremes.values), axis=1, keepdims=True)
        years = _years_of(sector, extremes)[:, None] * usable_count / np.maximum(storm_count, 1)
        expected = years / plan.periods
    else:
        expected = usable_count / plan.periods
    return Counts(observed, unknown, expected, trials).only_where(is_checked)


def _expects_by_model(plan: Plan) -> bool:
    """Whether a level's period alone does not say how often the record should exceed it.

    That is so where a covariate is held. It is also so for yearly extremes with a trend, since
    their level averages the hazard over the years, and a year can exceed it only once.
    """
    return bool(plan.at) or (bool(plan.lines) and not plan.model.uses_threshold)


def _is_under_threshold(
    plan: Plan, extremes: BlockExtremes, upper_levels: Levels
) -> Bool[np.ndarray, "sites periods"]:
    """The record has storms over such a level that are not among the peaks."""
    if extremes.threshold is None:
        return np.zeros(upper_levels.shape, bool)
    highest = plan.orientation.values(extremes.threshold)
    if extremes.drift is not None:
        highest = highest + np.fmax.reduce(plan.orientation.values(extremes.drift), 1, initial=0)
    return upper_levels < highest[:, None]


def _has_every_covariate(extremes: BlockExtremes) -> Bool[np.ndarray, "sites n"]:
    has_all = np.ones(extremes.values.shape, bool)
    for values in extremes.covariates.values():
        has_all &= ~np.isnan(values)
    return has_all


def _is_inside(
    estimate: Estimate, sector: Sector, covariates: Mapping[str, np.ndarray], shape: tuple[int, ...]
) -> Bool[np.ndarray, "... n"]:
    periods = {} if sector.covariate is None else estimate.cells.periods
    return np.broadcast_to(sector.holds(covariates, periods, shape[-1]), shape)


def _bounds(plan: Plan, extremes: BlockExtremes) -> tuple[PerExtreme, PerExtreme]:
    """The least and the most that each extreme can be, as an upper tail."""
    if not (extremes.bounds or plan.delta):
        return plan.orientation.limits(extremes.values, extremes.values)
    rounding = extremes.bounds.get("delta", plan.delta or 0.0)
    lower = extremes.bounds.get("lower", extremes.values - rounding)
    upper = extremes.bounds.get("upper", extremes.values + rounding)
    return plan.orientation.limits(lower, upper)


def _years_of(sector: Sector, extremes: BlockExtremes) -> Float[np.ndarray, " sites"]:
    """The years for which a sector was observed. Outages can leave a month with fewer."""
    if sector.covariate != "season" or np.isnan(extremes.month_years).all():
        return extremes.years
    month_years = extremes.month_years
    seasons = extremes.covariates["season"]
    months = (12 * np.nan_to_num(seasons)).astype(int) % 12
    at_storms = np.take_along_axis(month_years, months, axis=1)
    is_storm = ~np.isnan(extremes.values) & (at_storms > 0)
    # The months are scaled as the model scales them, so that any given `years=` holds here too.
    inverse_years = np.divide(1, at_storms, out=np.zeros(at_storms.shape), where=is_storm)
    scale = extremes.years * inverse_years.sum(1) / np.maximum(is_storm.sum(1), 1)
    return scale * month_years[:, int(6 * (sector.start + sector.end))]


def _expected_by_model(estimate: Estimate, upper_levels: Levels, sector: Sector) -> Levels:
    """Sum, over the fitted extremes, the chance that one with its covariates exceeds each level."""
    sample = estimate.sample
    values, covariates = estimate.definition._observed(sample)
    is_inside = sample.present & _is_inside(estimate, sector, covariates, values.shape)
    # The sample holds each value less any drift of the threshold, and so must each level.
    drift = np.nan_to_num(values - sample.values)
    levels = upper_levels.reshape(*np.shape(sample.n), -1).astype(drift.dtype)
    point = replace(estimate, posterior=None)
    rows = (levels, drift, is_inside)
    expected = point.map_samples(_sum_of_chances, rows=rows, elements=estimate.work)
    return np.asarray(expected, np.float64).reshape(upper_levels.shape)


def _sum_of_chances(
    estimate: Estimate,
    levels: Float[Array, " periods"],
    drift: Float[Array, " width"],
    is_inside: Bool[Array, " width"],
) -> Float[Array, " periods"]:
    def at_level(level: Scalar) -> Scalar:
        sample = estimate.sample._replace(values=level - drift)
        residuals = estimate.kernel.residuals(estimate.model_params, sample)
        return jnp.where(is_inside, jnp.exp(-jnp.maximum(residuals, 0)), 0).sum()

    return jax.lax.map(at_level, levels)
