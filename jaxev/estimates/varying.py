"""Residuals, the parameters' curves, and each sector's T-year maximum."""

from collections.abc import Mapping, Sequence
from typing import cast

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
from jaxev.estimates.predictive import PosteriorRates, level_to_search_from
from jaxev.estimates.quantities import ExceedanceRate
from jaxev.estimates.quantity_table import QuantityTable
from jaxev.models.base import At
from jaxev.models.process import Place, Points, Process
from jaxev.models.regression import Regression
from jaxev.models.sectors import EVERYTHING, Cells, Sector
from jaxev.numerics.checks import require, require_level
from jaxev.numerics.precision import as_key, as_numbers, is_traced, namespace
from jaxev.numerics.types import Numeric, PyTree, Scalar

Sectors = Sequence[Sector] | None

# Functions of one sample's estimate.


def residuals_of(estimate: EstimateCore) -> Float[Array, " width"]:
    """Return -log(1 - F) for each value, with NaN for the padding."""
    residuals = estimate.kernel.residuals(estimate.model_params, estimate.sample)
    return jnp.where(estimate.sample.present, residuals, jnp.nan)


def _draws_of_any_fit(estimate: EstimateCore, key: Array, points: int) -> WeightedDraws:
    """Return the method's own draws; or after ML, those of the normal approximation."""
    if estimate.posterior is None:
        return normal_draws(estimate, key, affordable_draws(points))
    return draws_for(estimate, points)


def _curves(estimate: EstimateCore, points: Points | None) -> Float[Array, "points 3"]:
    """Return a regression's (loc, scale, shape) at some points; by default at its extremes."""
    process = cast(Process, estimate.kernel)
    if points is None:
        points = estimate.sample.covariates
    return process.climate(estimate.model_params, estimate.sample, points).theta


def mean_parameters(estimate: EstimateCore, place: Place) -> Float[Array, " 3"]:
    """Return a regression's parameters at one place, as means over its extremes."""
    process = cast(Process, estimate.kernel)
    climate = process.climate(estimate.model_params, estimate.sample, place.points)
    weights = process.weights(estimate.sample, place) * climate.events
    return weights @ climate.theta / weights.sum()


def _curves_at_draws(
    estimate: EstimateCore, points: Points | None, key: Array
) -> Float[Array, "draws points 3"]:
    """Return `_curves` at draws of equal weight."""
    process = cast(Process, estimate.kernel)
    if points is None:
        points = estimate.sample.covariates
    if estimate.posterior is None:
        draws = normal_draws(estimate, key, MOST_DRAWS)
    else:
        draws = estimate.posterior.for_bands().weighted(estimate).of_equal_weight(MOST_DRAWS)

    def curves(vector: Array) -> Array:
        return process.climate(estimate.layout.split(vector), estimate.sample, points).theta

    return jax.vmap(curves)(draws.vector)


def _maximum_cdfs(
    averaged: bool, estimate: EstimateCore, rates: QuantityTable, years: Array, key: Array
) -> Float[Array, "... sectors x"]:
    """Return the cdf of the maximum in so many years: at each draw, or `averaged` over them."""
    draws = _draws_of_any_fit(estimate, key, rates.points)
    if not averaged:
        draws = draws.of_equal_weight(MOST_DRAWS)

    def at_place(place: PyTree) -> Array:
        posterior_rates = PosteriorRates.of(estimate, draws, place)
        cdfs = jax.lax.map(lambda x: posterior_rates.maximum_cdfs(x, years), rates.arguments).T
        return draws.mean(cdfs) if averaged else cdfs

    cdfs = rates.map_places(at_place)
    return cdfs if averaged else jnp.swapaxes(cdfs, 0, 1)


def _maximum_quantiles(
    estimate: EstimateCore, rates: QuantityTable, probability: Array, years: Array, key: Array
) -> Float[Array, "sectors years"]:
    """Return one quantile of the predictive maximum, for each place and number of years."""
    draws = _draws_of_any_fit(estimate, key, rates.points)

    def at_place(place: PyTree) -> Array:
        posterior_rates = PosteriorRates.of(estimate, draws, place)

        def quantile(length: Scalar) -> Scalar:
            period = -length / jnp.log(probability)
            near = level_to_search_from(estimate, period, place)
            return posterior_rates.maximum_quantile(probability, length, near)

        return jax.lax.map(quantile, years)

    return rates.map_places(at_place)


def _checked_years(years: Numeric) -> Numeric:
    years = as_numbers(years, "years")
    require(years, lambda x: np.isfinite(x) & (x > 0), "a period must be over 0 years")
    return years


class VaryingQuestions(EstimateCore):
    """The methods of `Estimate` that matter most where there are covariates."""

    def _without_padding(self, rows: Numeric) -> Numeric:
        """Cut one concrete sample's rows to its own length. A batch keeps its padding."""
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
        """Return the number of extremes in each sector.

        Args:
            sectors: Sectors of the model's periodic covariates.

        Returns:
            Counts with shape (..., sectors).
        """
        _, covariates = self.definition._observed(self.sample)
        present = self.sample.present
        counts = []
        for sector in sectors:
            inside = present & sector.holds(covariates, self.cells.periods, present.shape[-1])
            counts.append(inside.sum(-1))
        return namespace(present).stack(counts, -1)

    @for_each_sample
    def residuals(self) -> Numeric:
        """Return -log(1 - F) for each of `values`, which is a unit exponential if the model is right.

        Returns:
            An array with the shape of `values`.

        Example:
            >>> import jaxev
            >>> fit = jaxev.fit([4.2, 4.6, 5.0, 5.4, 5.8], "exponential", threshold=4, years=5)
            >>> fit.residuals().round(2).tolist()
            [0.2, 0.6, 1.0, 1.4, 1.8]
        """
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
            covariates: A value or a row of values for each; by default those of the extremes.
            draws: Whether to give the parameters at many draws, and not at the point estimate.
            seed: After ML, the seed of the draws, which are from the normal approximation.

        Returns:
            Arrays in the data's units by name, with shape (..., points) or (..., draws, points).

        Raises:
            ValueError: If the model is not a regression, or a covariate is missing or not finite.
        """
        model = self.definition
        if not isinstance(model, Regression):
            raise ValueError(
                f"{self.model} is not a regression, so its parameters are its `params`"
            )
        points = None if covariates is None else _points_at(model, covariates)
        if draws:
            theta = self.map_samples(_curves_at_draws, points, as_key(seed), on_cpu=1)
        else:
            theta = self.map_samples(_curves, points, elements=self.work)
        curves = {name: theta[..., i] for i, name in enumerate(model.family.field_names())}
        curves["loc"] = self.orientation.values(curves["loc"])
        # These three come first, and a family that has no xi reports zero.
        leading = {"loc": curves["loc"], "scale": curves["scale"], "xi": 0 * curves["scale"]}
        curves = leading | curves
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
        """Return the cdf of the maximum in some years, averaged over the parameters' uncertainty.

        Args:
            x: Levels, in the data's own units and sign.
            years: The length of the period.
            sectors: Sectors of direction or season; by default one that holds everything.
            at: Values at which to fix covariates, as for `return_level`.
            draws: Give one cdf for each draw, along an axis before the sectors'. In each, the cdfs
                of sectors that make up the circle multiply to that of all directions.
            seed: After ML, the seed of the draws, which are from the normal approximation.

        Returns:
            An array of shape (..., sectors, x). For minima it is the cdf of the smallest value.
            It is NaN under the threshold of a stationary model, which says nothing of such levels.
        """
        levels = as_numbers(x, "x").ravel()
        rates = ExceedanceRate(levels, at, sectors or [EVERYTHING]).bind(self).quantity
        years = _checked_years(years).reshape(())
        averaged = not draws
        cdfs = self.map_samples(
            _maximum_cdfs, rates, years, as_key(seed), static=(averaged,), on_cpu=1
        )
        return self.orientation.probability_below(cdfs)

    @for_each_sample
    def maximum_quantile(
        self, p: float, years: Numeric, sectors: Sectors = None, at: At = None, seed: Numeric = 0
    ) -> Numeric:
        """Return a quantile of the distribution that `maximum_cdf` gives.

        Args:
            p: One probability, such as 0.375.
            years: One or more lengths of the period.
            sectors: Sectors of direction or season; by default one that holds everything.
            at: Values at which to fix covariates, as for `return_level`.
            seed: After ML, the seed of the draws, which are from the normal approximation.

        Returns:
            Levels with shape (..., sectors, years); NaN in a sector that has no extremes.
        """
        require_level(p)
        sectors = sectors or [EVERYTHING]
        # Only its places are used, so any level will do.
        rates = ExceedanceRate(0.0, at, sectors).bind(self).quantity
        probability = np.float64(self.orientation.probability_below(p))
        years = _checked_years(years).ravel()
        levels = self.map_samples(
            _maximum_quantiles, rates, probability, years, as_key(seed), on_cpu=1
        )
        has_extremes = self.counts_in(sectors)[..., None] > 0
        levels = namespace(levels).where(has_extremes, levels, np.nan)
        return self.orientation.values(levels)


def _points_at(model: Regression, covariates: Mapping[str, Numeric]) -> Points:
    """Return a regression's design at a user's values of all of its covariates."""
    names = [name for name, _ in model.spans]
    if set(covariates) != set(names):
        raise ValueError(f"give values of {', '.join(names)}, not of {', '.join(covariates)}")
    arrays = {name: as_numbers(x, name).ravel() for name, x in covariates.items()}
    for x in arrays.values():
        require(x, np.isfinite, "covariates must be finite")
    shape = np.broadcast_shapes(*(x.shape for x in arrays.values()))
    return model.points(arrays, shape)
