"""Levels, periods and risks at the point estimate, for any model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxev.distributions.period_maximum import PeriodMaximum
from jaxev.estimates.core import EstimateCore, for_each_sample, over_own_models
from jaxev.estimates.draws import DRAWS_AT_WORK, draws_for
from jaxev.estimates.predictive import DrawnRates, hazard_of
from jaxev.estimates.quantities import (
    Bound,
    ExceedanceRate,
    Quantity,
    ReturnLevel,
    as_quantity,
    count_points,
    require_rate,
    unless_under_threshold,
)
from jaxev.models.base import At
from jaxev.numerics.checks import require
from jaxev.numerics.precision import as_numbers, namespace
from jaxev.numerics.sharding import elementwise_on_devices
from jaxev.numerics.types import Numeric, PyTree, Scalar

_CHEAP_ROWS = 256


def value_of(estimate: EstimateCore, quantity: Quantity) -> Array:
    """Return a bound quantity at one sample's point estimate."""
    return quantity(estimate.kernel, estimate.model_params, estimate.sample)


def evaluate_bound(estimate: EstimateCore, bound: Bound) -> Numeric:
    """Return a bound quantity for the upper tail of each sample, in the shape that it computes."""
    quantity = bound.quantity
    light = replace(estimate, curvature=None, posterior=None)
    if quantity.is_level:
        light = light.with_sample(estimate.kernel._for_levels(estimate.sample))
    if light.sample.values.shape[-1] == 1:
        return light.map_samples(value_of, quantity, on_cpu=_CHEAP_ROWS)
    return light.map_samples(value_of, quantity, elements=max(estimate.work, quantity.points))


def in_data_terms(estimate: EstimateCore, bound: Bound, values: Numeric) -> Numeric:
    """Give a batch's values of a quantity the data's own sign, and the shape that was asked for."""
    if bound.quantity.changes_sign:
        values = estimate.orientation.values(values)
    return bound.reshape(bound.where_observed(values), np.ndim(estimate.status))


@for_each_sample
def _evaluate(estimate: EstimateCore, quantity: Quantity) -> Numeric:
    bound = quantity.bind(estimate)
    return in_data_terms(estimate, bound, evaluate_bound(estimate, bound))


def _broadcast(
    function: Callable[..., Scalar], estimate: EstimateCore, at: At, *arguments: Numeric
) -> Numeric:
    """Apply `function(estimate, *arguments, place)`, with arguments broadcast against the batch."""
    batch = np.shape(estimate.status)
    arguments = tuple(as_numbers(x) for x in arguments)
    own_shape = np.broadcast_shapes(*(x.shape for x in arguments))
    try:
        shape = np.broadcast_shapes(batch, own_shape)
        padding = (1,) * (len(shape) - len(batch)) + batch
    except ValueError:
        # Arguments that cannot be one for each sample are all put to every sample.
        shape = batch + own_shape
        padding = batch + (1,) * len(own_shape)
    xp = namespace(estimate, arguments)

    def repeat(leaf: Numeric) -> Numeric:
        own = np.shape(leaf)[len(batch) :]
        return xp.broadcast_to(xp.reshape(leaf, padding + own), shape + own)

    def apply(repeated: EstimateCore, *rows: Numeric) -> Numeric:
        place = repeated.definition.place(at)
        work = estimate.work if repeated.posterior is None else DRAWS_AT_WORK
        return repeated.map_samples(function, place, rows=rows, elements=work)

    draws = estimate.posterior if estimate.is_posterior and function in _PREDICTIVE else None
    light = replace(estimate, curvature=None, posterior=draws)
    rows = [xp.broadcast_to(x, shape) for x in arguments]
    result = over_own_models(apply, jax.tree.map(repeat, light), *rows)
    return jnp.asarray(result) if isinstance(estimate.vector, jax.Array) else result


def _rate(estimate: EstimateCore, x: Scalar, place: PyTree) -> Scalar:
    return estimate.kernel.exceedance_rate(estimate.model_params, estimate.sample, x, place)


def _drawn_rates(estimate: Any, place: PyTree) -> DrawnRates:
    return DrawnRates.of(estimate, draws_for(estimate, count_points(place)), place)


def _log_chance_within(estimate: EstimateCore, x: Scalar, years: Scalar, place: PyTree) -> Scalar:
    if estimate.posterior is None:
        log_chance = -years * hazard_of(estimate.kernel, _rate(estimate, x, place))
    else:
        log_chance = jnp.log1p(-_drawn_rates(estimate, place).chance_of_exceeding(x, years))
    return unless_under_threshold(estimate.kernel, estimate.sample, x, log_chance)


def _maximum_quantile(estimate: EstimateCore, p: Scalar, years: Scalar, place: PyTree) -> Scalar:
    hazard = -jnp.log(p) / years
    period = 1 / hazard if estimate.uses_threshold else -1 / jnp.expm1(-hazard)
    level = estimate.kernel.return_level(estimate.model_params, estimate.sample, period, place)
    if estimate.posterior is None:
        return level
    return _drawn_rates(estimate, place).maximum_quantile(p, years, jax.lax.stop_gradient(level))


# The questions of risk, which a posterior answers over all of its draws.
_PREDICTIVE = _log_chance_within, _maximum_quantile


def _with_one_extreme_a_year(estimate: EstimateCore) -> EstimateCore:
    if not estimate.uses_threshold:
        return estimate
    return estimate.with_sample(estimate.sample._replace(years=estimate.sample.n))


def _extreme_cdf(estimate: EstimateCore, x: Scalar, place: PyTree) -> Scalar:
    return 1 - _rate(_with_one_extreme_a_year(estimate), x, place)


def _extreme_quantile(estimate: EstimateCore, p: Scalar, place: PyTree) -> Scalar:
    sample = _with_one_extreme_a_year(estimate).sample
    return estimate.kernel.return_level(estimate.model_params, sample, 1 / (1 - p), place)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class ModelMaximum:
    """The distribution of the largest value in some years, or for minima of the least.

    It is to any model what `PeriodMaximum` is to a family. Arguments broadcast against the batch.
    """

    estimate: EstimateCore
    years: Numeric
    at: At

    def exceedance_probability(self, level: Numeric) -> Numeric:
        """Return the chance that `level` is exceeded at least once."""
        x = self.estimate.orientation.values(as_numbers(level, "level"))
        log_chance = _broadcast(_log_chance_within, self.estimate, self.at, x, self.years)
        return -namespace(log_chance).expm1(log_chance)

    def cdf(self, x: Numeric) -> Numeric:
        return self.estimate.orientation.probability_below(1 - self.exceedance_probability(x))

    def quantile(self, p: Numeric) -> Numeric:
        orientation = self.estimate.orientation
        p = orientation.probability_below(as_numbers(p, "p"))
        level = _broadcast(_maximum_quantile, self.estimate, self.at, p, self.years)
        return orientation.values(level)


class LevelQuestions(EstimateCore):
    """The methods of `Estimate` that need only its point estimate."""

    def evaluate(self, quantity: Quantity | Callable[..., Numeric]) -> Numeric:
        """Return any function of the parameters at each sample's point estimate.

        Args:
            quantity: as `jaxev.interval` takes it.
        """
        return _evaluate(self, as_quantity(quantity))

    def return_level(self, periods: Numeric, at: At = None) -> Numeric:
        """Return the level for each period, at the point estimate.

        Args:
            periods: in years.
            at: values at which to fix covariates, such as {"year": 2050}. For a regression it may
                be a path, such as {"year": range(2025, 2075)}, over whose years the hazard is
                averaged; a covariate that is not fixed ranges over the record.

        Returns:
            An array of shape (..., *periods.shape), with NaN where a period is too short.
        """
        return _evaluate(self, ReturnLevel(periods, at))

    def exceedance_rate(self, levels: Numeric, at: At = None) -> Numeric:
        """Return the mean number of extremes a year beyond each level, as (..., *levels.shape).

        Like `return_level`, it is at the point estimate. For a posterior, the predictive rate is one
        over `return_period`. It is NaN for a level short of a constant threshold.
        """
        return _evaluate(self, ExceedanceRate(levels, at))

    def maximum(self, years: Numeric, at: At = None) -> PeriodMaximum | ModelMaximum:
        """Return the distribution of the largest value in `years`; for minima, of the least.

        For a posterior it is the predictive one.
        """
        general = self._maximum_of_model(years, at)
        if self.kernel._tuned_family is not None and not self.is_posterior:
            return _maximum_of_family(self, general.years)
        return general

    def _maximum_of_model(self, years: Numeric, at: At) -> ModelMaximum:
        years = as_numbers(years, "years")
        require(years, lambda T: np.isfinite(T) & (T > 0), "years must be positive and finite")
        if at and not self.varies:
            raise ValueError(f"at= is for a model with covariates, and {self.model} has none")
        if self.uses_threshold:
            require_rate(self.sample)
        return ModelMaximum(self, years, at)

    def exceedance_probability(self, level: Numeric, years: Numeric, at: At = None) -> Numeric:
        """Return the chance that `level` is exceeded at least once in a design life of `years`.

        For a posterior it is the predictive chance. Both arguments broadcast against the batch, so
        each sample may have a level of its own. To put several levels to every sample, give them a
        leading axis, as in `levels[:, None]`. A shape that cannot broadcast follows the batch's.
        """
        batch = np.shape(self.status)
        try:
            np.broadcast_shapes(batch, np.shape(level))
        except ValueError:
            return self._maximum_of_model(years, at).exceedance_probability(level)
        return self.maximum(years, at).exceedance_probability(level)

    def extreme_quantile(self, p: Numeric) -> Numeric:
        """Return quantiles of one extreme, for the upper tail of a model that does not vary."""
        if self.family is not None and not self.varies:
            return self.distribution.extreme_quantile(self.sample.threshold, p)
        return _broadcast(_extreme_quantile, self, None, p)

    def extreme_cdf(self, x: Numeric) -> Numeric:
        """Return the cdf of one extreme, for the upper tail of a model that does not vary."""
        if self.family is not None and not self.varies:
            return self.distribution.extreme_cdf(self.sample.threshold, x)
        return _broadcast(_extreme_cdf, self, None, x)


@elementwise_on_devices
def _maximum_of_family(estimate: Any, years: Numeric) -> PeriodMaximum:
    if estimate.family.fits_location:
        return PeriodMaximum(estimate.distribution, years, estimate.minima)
    return PeriodMaximum(estimate.distribution, years * estimate.sample.rate, estimate.minima)
