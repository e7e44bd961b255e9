"""Levels, periods and risks at the point estimate, for any model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxev.distributions.period_maximum import PeriodMaximum
from jaxev.estimates.core import EstimateCore, for_each_sample, map_over_setups
from jaxev.estimates.draws import DRAWS_AT_WORK, draws_for
from jaxev.estimates.predictive import PosteriorRates, hazard_of
from jaxev.estimates.quantities import ExceedanceRate, ReturnLevel, as_quantity, require_rate
from jaxev.estimates.quantity_base import Bound, Quantity
from jaxev.estimates.quantity_table import count_points, unless_under_threshold
from jaxev.models.base import At
from jaxev.numerics.checks import require
from jaxev.numerics.precision import as_numbers, namespace
from jaxev.numerics.sharding import elementwise_on_devices
from jaxev.numerics.types import Numeric, PyTree, Scalar

# The chunk size on a CPU, for a quantity that does not need the sample's values.
_CHEAP_ROWS = 256


def value_of(estimate: EstimateCore, quantity: Quantity) -> Array:
    """Return a bound quantity at one sample's point estimate."""
    return quantity(estimate.kernel, estimate.model_params, estimate.sample)


def evaluate_bound(estimate: EstimateCore, bound: Bound) -> Numeric:
    """Return a bound quantity for the upper tail of each sample, in the shape that it computes."""
    quantity = bound.quantity
    stripped = replace(estimate, curvature=None, posterior=None)
    if quantity.is_level:
        stripped = stripped.with_sample(estimate.kernel._for_levels(estimate.sample))
    if stripped.sample.values.shape[-1] == 1:
        return stripped.map_samples(value_of, quantity, on_cpu=_CHEAP_ROWS)
    return stripped.map_samples(value_of, quantity, elements=max(estimate.work, quantity.points))


def in_data_terms(estimate: EstimateCore, bound: Bound, values: Numeric) -> Numeric:
    """Give a batch's values of a quantity the data's own sign, and the shape of its argument."""
    if bound.quantity.changes_sign:
        values = estimate.orientation.values(values)
    return bound.reshape(bound.where_observed(values), np.ndim(estimate.status))


@for_each_sample
def _evaluate(estimate: EstimateCore, quantity: Quantity) -> Numeric:
    bound = quantity.bind(estimate)
    return in_data_terms(estimate, bound, evaluate_bound(estimate, bound))


def _broadcast(
    function: Callable[..., Scalar],
    estimate: EstimateCore,
    at: At,
    *arguments: Numeric,
    predictive: bool = False,
) -> Numeric:
    """Apply `function(estimate, *arguments, place)`, with arguments broadcast against the batch.

    The function sees a posterior's draws only if it is `predictive`.
    """
    batch_shape = np.shape(estimate.status)
    arguments = tuple(as_numbers(x) for x in arguments)
    argument_shape = np.broadcast_shapes(*(x.shape for x in arguments))
    try:
        shape = np.broadcast_shapes(batch_shape, argument_shape)
        padded_batch = (1,) * (len(shape) - len(batch_shape)) + batch_shape
    except ValueError:
        # Arguments that cannot be one for each sample are all applied to every sample.
        shape = batch_shape + argument_shape
        padded_batch = batch_shape + (1,) * len(argument_shape)
    xp = namespace(estimate, arguments)

    def repeat(leaf: Numeric) -> Numeric:
        trailing = np.shape(leaf)[len(batch_shape) :]
        return xp.broadcast_to(xp.reshape(leaf, padded_batch + trailing), shape + trailing)

    def apply(repeated: EstimateCore, *rows: Numeric) -> Numeric:
        place = repeated.definition.place(at)
        work = estimate.work if repeated.posterior is None else DRAWS_AT_WORK
        return repeated.map_samples(function, place, rows=rows, elements=work)

    draws = estimate.posterior if predictive and estimate.is_posterior else None
    stripped = replace(estimate, curvature=None, posterior=draws)
    rows = [xp.broadcast_to(x, shape) for x in arguments]
    result = map_over_setups(apply, jax.tree.map(repeat, stripped), *rows)
    if isinstance(estimate.vector, jax.Array):
        return jnp.asarray(result)
    return result


def _rate(estimate: EstimateCore, x: Scalar, place: PyTree) -> Scalar:
    return estimate.kernel.exceedance_rate(estimate.model_params, estimate.sample, x, place)


def _posterior_rates(estimate: EstimateCore, place: PyTree) -> PosteriorRates:
    return PosteriorRates.of(estimate, draws_for(estimate, count_points(place)), place)


def _maximum_log_cdf(estimate: EstimateCore, x: Scalar, years: Scalar, place: PyTree) -> Scalar:
    """Return the log probability that x is not exceeded in so many years."""
    if estimate.posterior is None:
        log_cdf = -years * hazard_of(estimate.kernel, _rate(estimate, x, place))
    else:
        log_cdf = jnp.log1p(-_posterior_rates(estimate, place).exceedance_probability(x, years))
    return unless_under_threshold(estimate.kernel, estimate.sample, x, log_cdf)


def _maximum_quantile(estimate: EstimateCore, p: Scalar, years: Scalar, place: PyTree) -> Scalar:
    """Return the level that is not exceeded in so many years, with probability p."""
    hazard = -jnp.log(p) / years
    period = 1 / hazard if estimate.uses_threshold else -1 / jnp.expm1(-hazard)
    level = estimate.kernel.return_level(estimate.model_params, estimate.sample, period, place)
    if estimate.posterior is None:
        return level
    return _posterior_rates(estimate, place).maximum_quantile(
        p, years, jax.lax.stop_gradient(level)
    )


def _with_one_extreme_a_year(estimate: EstimateCore) -> EstimateCore:
    """Return the estimate with a rate of 1, at which a rate of exceedance is a survival function."""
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
    """The distribution of the largest value in some years, or for minima of the smallest.

    It is to any model what `PeriodMaximum` is to a family. Arguments broadcast against the batch.
    """

    estimate: EstimateCore
    years: Numeric
    at: At

    def exceedance_probability(self, level: Numeric) -> Numeric:
        """Return the probability that `level` is exceeded at least once."""
        x = self.estimate.orientation.values(as_numbers(level, "level"))
        log_cdf = _broadcast(
            _maximum_log_cdf, self.estimate, self.at, x, self.years, predictive=True
        )
        return -namespace(log_cdf).expm1(log_cdf)

    def cdf(self, x: Numeric) -> Numeric:
        """Return the probability that the most extreme value is at or below x."""
        return self.estimate.orientation.probability_below(1 - self.exceedance_probability(x))

    def quantile(self, p: Numeric) -> Numeric:
        """Return the level at which `cdf` is p."""
        orientation = self.estimate.orientation
        p = orientation.probability_below(as_numbers(p, "p"))
        level = _broadcast(
            _maximum_quantile, self.estimate, self.at, p, self.years, predictive=True
        )
        return orientation.values(level)


class LevelQuestions(EstimateCore):
    """The methods of `Estimate` that need only its point estimate."""

    def evaluate(self, quantity: Quantity | Callable[..., Numeric]) -> Numeric:
        """Return any function of the parameters at each sample's point estimate.

        Args:
            quantity: A `Quantity`; or a JAX function of the parameters by name, or of
                (model, params, sample).

        Returns:
            An array with the batch's shape, followed by the quantity's.

        Example:
            >>> import jaxev
            >>> fit = jaxev.fit([4.2, 4.6, 5.0, 5.4, 5.8], "exponential", threshold=4, years=5)
            >>> round(float(fit.evaluate(lambda params: 2 * params["scale"])), 2)
            2.0
        """
        return _evaluate(self, as_quantity(quantity))

    def return_level(self, periods: Numeric, at: At = None) -> Numeric:
        """Return the level x at which `exceedance_rate(x)` is 1 / period, at the point estimate.

        Args:
            periods: Return periods, in years.
            at: Values at which to fix covariates, such as {"year": 2050}. For a regression it may
                be a path, such as {"year": range(2025, 2075)}, over whose years the hazard is
                averaged; a covariate that is not fixed ranges over the record.

        Returns:
            Levels in the data's units, with shape (..., *periods.shape); NaN where a period is too
            short.

        Raises:
            ValueError: If a period is not positive, or for yearly maxima not over 1 year; if it is
                too short for a family's fit to one sample; or if peaks have no `years`.

        Example:
            >>> import jaxev
            >>> fit = jaxev.fit([4.2, 4.6, 5.0, 5.4, 5.8], "exponential", threshold=4, years=5)
            >>> round(float(fit.return_level(100)), 2)
            8.61
        """
        return _evaluate(self, ReturnLevel(periods, at))

    def exceedance_rate(self, levels: Numeric, at: At = None) -> Numeric:
        """Return the mean number of extremes a year beyond each level, at the point estimate.

        For a posterior, the predictive rate is one over `return_period`.

        Args:
            levels: In the data's own units and sign.
            at: Values at which to fix covariates, as for `return_level`.

        Returns:
            Rates with shape (..., *levels.shape); NaN for a level short of a constant threshold.

        Example:
            >>> import jaxev
            >>> fit = jaxev.fit([4.2, 4.6, 5.0, 5.4, 5.8], "exponential", threshold=4, years=5)
            >>> round(float(fit.exceedance_rate(8.605)), 3)
            0.01
        """
        return _evaluate(self, ExceedanceRate(levels, at))

    def maximum(self, years: Numeric, at: At = None) -> PeriodMaximum | ModelMaximum:
        """Return the distribution of the largest value in some years; for minima, of the smallest.

        For a posterior it is the predictive one.

        Args:
            years: The length of the period, which broadcasts against the batch.
            at: Values at which to fix covariates, as for `return_level`.

        Returns:
            A distribution with `cdf`, `quantile` and `exceedance_probability`.

        Raises:
            ValueError: If `years` is not positive and finite, or the model has no covariates for `at`.

        Example:
            >>> import jaxev
            >>> fit = jaxev.fit([4.2, 4.6, 5.0, 5.4, 5.8], "exponential", threshold=4, years=5)
            >>> round(float(fit.maximum(100).quantile(0.5)), 2)
            8.97
        """
        general = self._maximum_of_model(years, at)
        if self.kernel._tuned_family is not None and not self.is_posterior:
            return _maximum_of_family(self, general.years)
        return general

    def _maximum_of_model(self, years: Numeric, at: At) -> ModelMaximum:
        years = as_numbers(years, "years")
        require(years, lambda T: np.isfinite(T) & (T > 0), "years must be positive and finite")
        if at and not self.varies:
            raise ValueError(f"`at=` is for a model with covariates, and {self.model} has none")
        if self.uses_threshold:
            require_rate(self.sample)
        return ModelMaximum(self, years, at)

    def exceedance_probability(self, level: Numeric, years: Numeric, at: At = None) -> Numeric:
        """Return the probability that a level is exceeded at least once in a design life.

        For a posterior it is the predictive probability. `level` and `years` broadcast against the
        batch, so each sample may have a level of its own. To apply several levels to every sample,
        give them a leading axis, as in `levels[:, None]`.

        Args:
            level: In the data's own units and sign.
            years: The design life.
            at: Values at which to fix covariates, as for `return_level`.

        Returns:
            Probabilities in the broadcast shape. A shape that cannot broadcast follows the batch's.

        Example:
            >>> import jaxev
            >>> fit = jaxev.fit([4.2, 4.6, 5.0, 5.4, 5.8], "exponential", threshold=4, years=5)
            >>> round(float(fit.exceedance_probability(8.605, years=100)), 2)
            0.63
        """
        batch = np.shape(self.status)
        try:
            np.broadcast_shapes(batch, np.shape(level))
        except ValueError:
            return self._maximum_of_model(years, at).exceedance_probability(level)
        return self.maximum(years, at).exceedance_probability(level)

    def extreme_quantile(self, p: Numeric) -> Numeric:
        """Return quantiles of one extreme, for the upper tail of a model that does not vary.

        Args:
            p: Probabilities, which broadcast against the batch.

        Example:
            >>> import jaxev
            >>> fit = jaxev.fit([4.2, 4.6, 5.0, 5.4, 5.8], "exponential", threshold=4, years=5)
            >>> round(float(fit.extreme_quantile(0.5)), 2)
            4.69
        """
        if self.family is not None and not self.varies:
            return self.distribution.extreme_quantile(self.sample.threshold, p)
        return _broadcast(_extreme_quantile, self, None, p)

    def extreme_cdf(self, x: Numeric) -> Numeric:
        """Return the cdf of one extreme, for the upper tail of a model that does not vary.

        Args:
            x: Levels, which broadcast against the batch.

        Example:
            >>> import jaxev
            >>> fit = jaxev.fit([4.2, 4.6, 5.0, 5.4, 5.8], "exponential", threshold=4, years=5)
            >>> round(float(fit.extreme_cdf(5.0)), 2)
            0.63
        """
        if self.family is not None and not self.varies:
            return self.distribution.extreme_cdf(self.sample.threshold, x)
        return _broadcast(_extreme_cdf, self, None, x)


@elementwise_on_devices
def _maximum_of_family(estimate: Any, years: Numeric) -> PeriodMaximum:
    if estimate.family.fits_location:
        return PeriodMaximum(estimate.distribution, years, estimate.minima)
    return PeriodMaximum(estimate.distribution, years * estimate.sample.rate, estimate.minima)
