"""One method's levels for the held-out years, from a fit to the others alone."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxev.estimates.estimate import Estimate
from jaxev.estimates.levels import evaluate_bound
from jaxev.estimates.quantity_base import Bound
from jaxev.estimates.quantity_table import LevelAtPlace, QuantityTable
from jaxev.methods.predictive.levels import predictive_of_bound
from jaxev.numerics.notes import Note, warn
from jaxev.numerics.precision import as_numbers
from jaxev.pipeline.extraction import BlockExtremes, draw_extremes
from jaxev.pipeline.fitting import fit_extremes
from jaxev.pipeline.learning import with_learnt_prior
from jaxev.pipeline.outline import Block
from jaxev.pipeline.plan import Plan
from jaxev.pipeline.predictive import PredictiveBasis
from jaxev.pipeline.stationary import stationary_results
from jaxev.workflows.validate.years import YearlyExtremes, site_groups

# The levels that each method gives.
LEVELS = ("estimate", "predictive")
# A covariate is taken as steady within a year if under this share of its variance lies there.
_STEADY_SHARE = 0.1

# Upper-tail levels. A climate is one value of each covariate, and a stationary model has only one.
Levels = Float[np.ndarray, "levels sites climates chances"]


class Forecast(NamedTuple):
    """What one method says in one split.

    Attributes:
        levels: Each of `LEVELS`, for each yearly chance; NaN where a site has no estimate.
        was_raised: Whether a level lay under the threshold, and is the model's lowest instead.
        basis: What the predictive levels rest on, in words.
    """

    levels: Levels
    was_raised: Bool[np.ndarray, "levels sites climates chances"]
    basis: str


@dataclass(frozen=True, eq=False)
class Forecaster:
    """One method, with the whole records from which it is shown some years.

    Attributes:
        plan: Its plan, whose periods are those that have the yearly chances.
        block: The whole records.
        covariates: The value of each covariate in each climate.
        climate_of_year: Each year's climate, or -1 where it lacks a covariate.
    """

    plan: Plan
    block: Block
    covariates: dict[str, Float[np.ndarray, " climates"]]
    climate_of_year: Int[np.ndarray, " years"]

    @classmethod
    def of(
        cls,
        plan: Plan,
        block: Block,
        extremes: YearlyExtremes,
        chances: Float[np.ndarray, " chances"],
    ) -> "Forecaster":
        """Prepare a plan to give the levels that a year's extreme exceeds with these chances."""
        periods = 1 / chances
        if plan.model.uses_threshold:
            # A year is free of storms that come at the rate r with the chance exp(-r).
            periods = -1 / np.log1p(-chances)
        # In a batch a failure is a status, so a lone site's bad split does not end the run.
        plan = replace(plan, periods=periods, is_one_site=False)
        return cls(plan, block, *_climates(plan, extremes))

    def forecast(
        self, extremes: YearlyExtremes, is_fitted: Bool[np.ndarray, "sites years"]
    ) -> Forecast:
        """Fit each site to some of its years, with all the others blanked."""
        plan = self.plan
        groups = []
        for sites in site_groups(plan, len(self.block)):
            groups.append(self._draw(extremes, is_fitted, sites))
        if plan.specification.learns_prior:
            plan = with_learnt_prior(plan, groups)

        parts = []
        for drawn in groups:
            fitted = fit_extremes(plan, drawn)
            if plan.specification.varies:
                parts.append(self._levels_by_climate(fitted.estimate))
                continue
            results = stationary_results(plan, fitted)
            both = np.stack([results["return_level"], results["predictive_level"]])
            parts.append(plan.orientation.values(both)[:, :, None])
        levels = np.concatenate(parts, axis=1)
        filled = _no_lower_than_modelled(plan, levels)
        was_raised = np.isnan(levels) & ~np.isnan(filled)
        basis = PredictiveBasis.of(fitted.estimate).words
        if self.plan.specification.learns_prior:
            basis = "under a prior learnt from each split's fitted years, and the weak prior"
        return Forecast(filled, was_raised, basis)

    def _draw(
        self, extremes: YearlyExtremes, is_fitted: Bool[np.ndarray, "sites years"], sites: slice
    ) -> BlockExtremes:
        block = self.block.take(sites)
        is_shown = is_fitted[sites][:, extremes.year_of_item]
        block = replace(block, values=np.where(is_shown, block.values, np.nan))
        drawn = replace(draw_extremes(self.plan, block), series=None)
        if not self.plan.model.uses_threshold:
            return drawn
        # In a list of events the blanked years would count as calm, and lower the rate of storms.
        year_counts = is_fitted[sites].sum(1)
        return replace(drawn, years=np.where(extremes.is_listed[sites], year_counts, drawn.years))

    def _levels_by_climate(self, estimate: Estimate) -> Levels:
        places = []
        for climate in range(self.climate_of_year.max() + 1):
            at = {name: values[climate] for name, values in self.covariates.items()}
            places.append(estimate.definition.place(at))
        bound = Bound(QuantityTable(LevelAtPlace, as_numbers(self.plan.periods), places))
        predictive = predictive_of_bound(estimate, bound)
        if estimate.is_posterior:
            # That is also the estimate that a posterior reports.
            return np.stack([predictive, predictive])
        return np.stack([evaluate_bound(estimate, bound), predictive])


def _climates(
    plan: Plan, extremes: YearlyExtremes
) -> tuple[dict[str, Float[np.ndarray, " climates"]], Int[np.ndarray, " years"]]:
    """Return the distinct yearly means of the covariates, and which of them each year has."""
    if not plan.lines:
        return {}, np.zeros(extremes.year_count, int)
    columns = [_yearly_means(plan, extremes, name) for name in plan.lines]
    means = np.column_stack(columns)
    is_known = ~np.isnan(means).any(1)
    climate_of_year = np.full(extremes.year_count, -1)
    distinct, climate_of_year[is_known] = np.unique(means[is_known], axis=0, return_inverse=True)
    return dict(zip(plan.lines, distinct.T, strict=True)), climate_of_year


def _yearly_means(plan: Plan, extremes: YearlyExtremes, name: str) -> Float[np.ndarray, " years"]:
    """Return a covariate's mean in each year. Its value at the extreme would give that away."""
    item_of_place = plan.outline.layout.source.ravel()
    is_known = (item_of_place >= 0) & ~np.isnan(plan.lines[name])
    values = plan.lines[name][is_known]
    years = extremes.year_of_item[item_of_place[is_known]]
    totals = np.bincount(years, values, extremes.year_count)
    counts = np.bincount(years, minlength=extremes.year_count)
    means = totals / np.where(counts > 0, counts, np.nan)
    if np.var(values - means[years]) > _STEADY_SHARE * np.var(values):
        text = (
            f"the covariate {name!r} varies within years, but each year is scored at its mean, "
            "so the levels may be too low"
        )
        warn(Note.warning("covariate_varies_within_years", text))
    return means


def _no_lower_than_modelled(plan: Plan, levels: Levels) -> Levels:
    """Give a level that would lie under the threshold the lowest value that the model has."""
    if not plan.model.uses_threshold:
        return levels
    has_level = ~np.isnan(levels)
    shortest_period = np.where(has_level, plan.periods, np.inf).min(-1, keepdims=True)
    lowest_level = np.fmin.reduce(levels, axis=-1, keepdims=True)
    return np.where(plan.periods < shortest_period, lowest_level, levels)
