"""Residuals, the parameters' curves, and each sector's T-year maximum."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.estimates.core import EstimateCore, for_each_sample
from jaxev.estimates.draws import (
    MOST_DRAWS,
    WeightedDraws,
    affordable_draws,
    draws_for,
    normal_draws,
)
from jaxev.estimates.predictive import DrawnRates
from jaxev.estimates.quantities import ExceedanceRate, Table
from jaxev.models.base import At
from jaxev.models.process import Points
from jaxev.models.regression import Regression
from jaxev.models.sectors import EVERYTHING, Cells, Sector
from jaxev.numerics.checks import require, require_level
from jaxev.numerics.precision import as_key, as_numbers, is_traced, namespace
from jaxev.numerics.types import Numeric, PyTree

Sectors = Sequence[Sector] | None

# Functions of one sample's estimate.


def residuals_of(estimate: EstimateCore) -> Float[Array, " width"]:
    residuals = estimate.kernel.residuals(estimate.model_params, estimate.sample)
    return jnp.where(estimate.sample.present, residuals, jnp.nan)


def _uncertainty(estimate: EstimateCore, key: Array, points: int) -> WeightedDraws:
    """The method's own draws; or after ML, those of the normal approximation."""
    if estimate.posterior is None:
        return normal_draws(estimate, key, affordable_draws(points))
    return draws_for(estimate, points)


def _curves(estimate: Any, points: Points | None) -> Float[Array, "points 3"]:
    points = estimate.sample.covariates if points is None else points
    return estimate.kernel.climate(estimate.model_params, estimate.sample, points).theta


def mean_parameters(estimate: Any, place: PyTree) -> Float[Array, " 3"]:
    """Return a regression's parameters at one place, as means over its extremes."""
    climate = estimate.kernel.climate(estimate.model_params, estimate.sample, place.points)
    weights = estimate.kernel.weights(estimate.sample, place) * climate.events
    return weights @ climate.theta / weights.sum()


def _drawn_curves(
    estimate: Any, points: Points | None, key: Array
) -> Float[Array, "draws points 3"]:
    points = estimate.sample.covariates if points is None else points
    if estimate.posterior is None:
        draws = normal_draws(estimate, key, MOST_DRAWS)
    else:
        draws = estimate.posterior.for_bands().weighted(estimate).of_equal_weight(MOST_DRAWS)

    def curves(vector: Array) -> Array:
        return estimate.kernel.climate(estimate.layout.split(vector), estimate.sample, points).theta

    return jax.vmap(curves)(draws.vector)


def _maximum_cdfs(
    averaged: bool, estimate: EstimateCore, rates: Table, years: Array, key: Array
) -> Float[Array, "... sectors x"]:
    draws = _uncertainty(estimate, key, rates.points)
    if not averaged:
        draws = draws.of_equal_weight(MOST_DRAWS)

    def at_place(place: PyTree) -> Array:
        drawn = DrawnRates.of(estimate, draws, place)
        cdfs = jax.lax.map(lambda x: drawn.maximum_cdfs(x, years), rates.arguments).T
        return draws.mean(cdfs) if averaged else cdfs

    cdfs = rates.map_places(at_place)
    return cdfs if averaged else jnp.swapaxes(cdfs, 0, 1)


def _maximum_quantiles(
    estimate: EstimateCore, rates: Table, probability: Array, years: Array, key: Array
) -> Float[Array, "sectors years"]:
    draws = _uncertainty(estimate, key, rates.points)

    def at_place(place: PyTree) -> Array:
        drawn = DrawnRates.of(estimate, draws, place)

        def quantile(length: Array) -> Array:
            period = -length / jnp.log(probability)
            held = jax.lax.stop_gradient((estimate.model_params, estimate.sample, period, place))
            return drawn.maximum_quantile(probability, length, estimate.kernel.return_level(*held))

        return jax.lax.map(quantile, years)

    return rates.map_places(at_place)


def _checked_years(years: Numeric) -> Numeric:
    years = as_numbers(years, "years")
    require(years, lambda x: np.isfinite(x) & (x > 0), "a period must be over 0 years")
    return years


class VaryingQuestions(EstimateCore):
    """The methods of `Estimate` that matter most where there are covariates."""

    def _without_padding(self, rows: Numeric) -> Numeric:
        if np.ndim(self.status) or is_traced(self.sample.n):
            return rows
        return rows[..., : int(self.sample.n)]

    @property
    def values(self) -> Numeric:
        """The extremes that were fitted, in the data's own sign and in the sample's order.

        In a batch they are padded with NaN. `covariates` and `residuals` have the same order.
        """
        values, _ = self.definition._observed(self.sample)
        return self._without_padding(self.orientation.values(values))

    @property
    def covariates(self) -> dict[str, Numeric]:
        """Each covariate's value at each of `values`."""
        _, covariates = self.definition._observed(self.sample)
        return {name: self._without_padding(x) for name, x in covariates.items()}

    @property
    def cells(self) -> Cells:
        """The grid of direction and season over which levels are summed."""
        return self.definition._cells

    def counts_in(self, sectors: Sequence[Sector]) -> Numeric:
        """Return the number of extremes in each sector, along a last axis."""
        _, covariates = self.definition._observed(self.sample)
        present = self.sample.present
        inside = [
            present & x.holds(covariates, self.cells.periods, present.shape[-1]) for x in sectors
        ]
        return namespace(present).stack([x.sum(-1) for x in inside], -1)

    @for_each_sample
    def residuals(self) -> Numeric:
        """Return each value as a unit exponential variate, which it is if the model is right."""
        return self._without_padding(self.map_samples(residuals_of, elements=self.work))

    @for_each_sample
    def parameters(
        self,
        covariates: Mapping[str, Numeric] | None = None,
        draws: bool = False,
        seed: Numeric = 0,
    ) -> dict[str, Numeric]:
        """Return a regression's `loc`, `scale` and `xi` at values of its covariates.

        For peaks, `loc` is the threshold.

        Args:
            covariates: a value or a row of values for each; by default those of the extremes.
            draws: give each an axis over the draws, before that of the values. After ML they are
                draws of the normal approximation, from this `seed`.
        """
        model = self.definition
        if not isinstance(model, Regression):
            raise ValueError(f"{self.model} is no regression, so its parameters are its `params`")
        points = None if covariates is None else _points_at(model, covariates)
        if draws:
            theta = self.map_samples(_drawn_curves, points, as_key(seed), on_cpu=1)
        else:
            theta = self.map_samples(_curves, points, elements=self.work)
        curves = {name: theta[..., i] for i, name in enumerate(model.family.field_names())}
        curves["loc"] = self.orientation.values(curves["loc"])
        curves = {
            "loc": curves["loc"],
            "scale": curves["scale"],
            "xi": 0 * curves["scale"],
        } | curves
        if covariates is None:
            return {name: self._without_padding(x) for name, x in curves.items()}
        return curves

    @for_each_sample
    def maximum_cdf(
        self,
        x: Numeric,
        years: float,
        sectors: Sectors = None,
        at: At = None,
        draws: bool = False,
        seed: Numeric = 0,
    ) -> Numeric:
        """Return the cdf of the maximum in `years`, averaged over the parameters' uncertainty.

        Args:
            draws: give one cdf for each draw, along an axis before the sectors'. In each, the cdfs
                of sectors that make up the circle multiply to that of all directions.
            seed: after ML, that of the draws of the normal approximation.

        Returns:
            An array of shape (..., sectors, x). For minima it is the cdf of the least value.
            It is NaN under the threshold of a stationary model, which says nothing of such levels.
        """
        rates = ExceedanceRate(as_numbers(x, "x").ravel(), at, sectors or [EVERYTHING]).bind(self)
        shared = rates.quantity, _checked_years(years).reshape(()), as_key(seed)
        cdfs = self.map_samples(_maximum_cdfs, *shared, static=(not draws,), on_cpu=1)
        return self.orientation.probability_below(cdfs)

    @for_each_sample
    def maximum_quantile(
        self, p: float, years: Numeric, sectors: Sectors = None, at: At = None, seed: Numeric = 0
    ) -> Numeric:
        """Return a quantile of `maximum_cdf`, such as 0.375, with shape (..., sectors, years).

        It is NaN in a sector that has no extremes.
        """
        require_level(p)
        sectors = sectors or [EVERYTHING]
        rates = ExceedanceRate(0.0, at, sectors).bind(self)
        probability = np.float64(self.orientation.probability_below(p))
        shared = rates.quantity, probability, _checked_years(years).ravel(), as_key(seed)
        levels = self.map_samples(_maximum_quantiles, *shared, on_cpu=1)
        levels = namespace(levels).where(self.counts_in(sectors)[..., None] > 0, levels, np.nan)
        return self.orientation.values(levels)


def _points_at(model: Regression, covariates: Mapping[str, Numeric]) -> Points:
    names = [name for name, _ in model.spans]
    if set(covariates) != set(names):
        raise ValueError(f"give values of {', '.join(names)}, not of {', '.join(covariates)}")
    arrays = {name: as_numbers(x, name).ravel() for name, x in covariates.items()}
    for x in arrays.values():
        require(x, np.isfinite, "covariates must be finite")
    return model.points(arrays, np.broadcast_shapes(*(x.shape for x in arrays.values())))
