"""The methods of `Estimate` that use its draws, however those were made."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.distributions import Distribution
from jaxev.estimates.core import EstimateCore, for_each_sample, map_over_setups
from jaxev.estimates.diagnostics import Diagnostics
from jaxev.estimates.draws import DRAWS_AT_WORK, Draws
from jaxev.estimates.export import to_arviz
from jaxev.estimates.levels import in_data_terms
from jaxev.estimates.quantities import ExceedanceRate, Parameter, ReturnLevel, levels_or_parameter
from jaxev.estimates.quantity_base import Bound, Quantity
from jaxev.estimates.summaries import (
    contour_heights,
    credible_levels,
    log_densities_at,
    marginal_density,
    mean_of,
    median_of,
    posterior_of,
    predictive_levels,
    predictive_survival,
    quantiles_of,
    random_draws,
)
from jaxev.extremes.sample import Sample
from jaxev.models.base import At, Model, Params
from jaxev.numerics.batching import append_axes
from jaxev.numerics.checks import require, require_count, require_level
from jaxev.numerics.derivatives import without_derivative
from jaxev.numerics.precision import as_key, as_numbers, namespace
from jaxev.numerics.types import Numeric, PyTree

# The random draws that ArviZ gets of a posterior that has no chains.
_ARVIZ_DRAWS = 4000


def covariance_of_draws(estimate: EstimateCore) -> Float[Array, "p p"]:
    """Return the posterior covariance of one sample's parameters."""
    draws = posterior_of(estimate).weighted(estimate).as_reported()
    deviations = draws.vector - draws.mean(draws.vector)[None]
    deviations = jnp.where(draws.weights[:, None] > 0, deviations, 0)
    return (draws.weights[:, None] * deviations).T @ deviations


class _OfDistribution(Quantity):
    """A user's function of a stationary family's distribution."""

    def __init__(self, function: Callable[[Distribution], Numeric]) -> None:
        # A new object is traced anew, so a function that reads a changing global is never stale.
        self.function = lambda distribution: function(distribution)

    def __call__(self, model: Model, params: Params, sample: Sample) -> Array:
        distribution = model._distribution(params, sample)
        if distribution is None:
            raise ValueError(
                f"{model.name} has no single distribution; give jaxev.interval a quantity instead"
            )
        return jnp.asarray(self.function(distribution), sample.n.dtype)


def _probabilities(p: Numeric, name: str) -> Numeric:
    p = as_numbers(p, name)
    require(p, lambda x: (x >= 0) & (x <= 1), f"{name} must be from 0 to 1")
    return p


class PosteriorQuestions(EstimateCore):
    """The methods of `Estimate` that need its draws."""

    def _draws(self) -> Draws:
        """Return the method's draws, or raise if it has none."""
        if self.posterior is None:
            raise ValueError(
                f"a fit by {self.method} has no draws; use jaxev.posterior, or a sampler such as nuts"
            )
        return self.posterior

    def map_draws(self, function: Callable[..., PyTree], *shared: PyTree, **options: Any) -> Any:
        """Do as `map_samples`, for a function that works on all of a sample's draws.

        Raises:
            ValueError: If the method has no draws.
        """
        self._draws()
        return self.map_samples(function, *shared, on_cpu=1, elements=DRAWS_AT_WORK, **options)

    def _summarise(self, function: Callable[..., Array], bound: Bound) -> Numeric:
        """Apply `function(estimate, quantity)` to each sample, and give it the data's sign."""
        return in_data_terms(self, bound, self.map_draws(function, bound.quantity))

    def _over_points(
        self, function: Callable[..., Array], points: Numeric, point_ndim: int
    ) -> Numeric:
        """Apply `function(estimate, points)` to each sample. One point has so many last axes."""
        shape = points.shape[: points.ndim - point_ndim]
        flat_points = points.reshape(-1, *points.shape[len(shape) :])
        results = self.map_draws(function, flat_points)
        return results.reshape(np.shape(self.status) + shape)[()]

    @for_each_sample
    def predictive_return_level(self, periods: Numeric, at: At = None) -> Numeric:
        """Return the level whose posterior mean rate of exceedance is 1 / period.

        Unlike `return_level`, it allows for the uncertainty of the parameters.

        Args:
            periods: Return periods, in years.
            at: Values at which to fix covariates, as for `return_level`.

        Returns:
            Levels in the data's units, with shape (..., *periods.shape).

        Raises:
            ValueError: If the method has no draws, or for the reasons that `return_level` does.

        Example:
            >>> import jaxev
            >>> post = jaxev.posterior([4.2, 4.6, 5.0, 5.4, 5.8], "exponential", threshold=4, years=5)
            >>> round(float(post.predictive_return_level(10)), 1)
            6.9
        """
        return self._summarise(predictive_levels, ReturnLevel(periods, at).bind(self))

    @for_each_sample
    def predictive_cdf(self, x: Numeric, at: At = None) -> Numeric:
        """Return the posterior predictive probability that a new extreme is at or below x.

        Args:
            x: Levels, in the data's own units and sign.
            at: Values at which to fix covariates, as for `return_level`.

        Returns:
            Probabilities with shape (..., *x.shape).
        """
        xp = namespace(self.sample)
        years = self.sample.years
        if self.uses_threshold:
            # The rate of peaks cancels, so a record of unknown length may have any.
            years = xp.where(xp.isnan(years), self.sample.n, years)
        estimate = self.with_sample(self.sample._replace(years=years))
        survival = estimate._summarise(predictive_survival, ExceedanceRate(x, at).bind(estimate))
        return self.orientation.probability_below(1 - survival)

    @for_each_sample
    def predictive(self, function: Callable[[Distribution], Numeric]) -> Numeric:
        """Return the posterior mean of a function of a stationary family's distribution.

        Args:
            function: A JAX function of the distribution, which for minima is that of the negated
                values.

        Returns:
            An array with the batch's shape, followed by that of the function's result.

        Example:
            >>> import jaxev
            >>> post = jaxev.posterior([4.2, 4.6, 5.0, 5.4, 5.8], "exponential", threshold=4, years=5)
            >>> round(float(post.predictive(lambda distribution: distribution.cdf(5.0))), 1)
            0.6
        """
        return self.map_draws(mean_of, _OfDistribution(function))

    @for_each_sample
    def quantile(self, function: Callable[[Distribution], Numeric], p: Numeric) -> Numeric:
        """Return posterior quantiles of a function of a stationary family's distribution.

        Args:
            function: A JAX function from the distribution to one number. For minima the distribution
                is that of the negated values; `median` and `jaxev.interval` keep the data's sign.
            p: Probabilities, from 0 to 1.

        Returns:
            An array of shape (..., *p.shape).
        """
        p = _probabilities(p, "p")
        quantiles = self.map_draws(quantiles_of, _OfDistribution(function), p.ravel())
        return quantiles.reshape(np.shape(self.status) + p.shape)[()]

    @for_each_sample
    def median(
        self, periods: Numeric = None, *, parameter: str | None = None, at: At = None
    ) -> Numeric:
        """Return the posterior median of the return levels, or of a parameter.

        Args:
            periods: Return periods, in years.
            parameter: A name in `params`, in place of `periods`.
            at: Values at which to fix covariates, as for `return_level`.

        Returns:
            Levels with shape (..., *periods.shape), or a parameter with the batch's shape.

        Raises:
            ValueError: Unless exactly one of `periods` and `parameter` is given.

        Example:
            >>> import jaxev
            >>> post = jaxev.posterior([4.2, 4.6, 5.0, 5.4, 5.8], "exponential", threshold=4, years=5)
            >>> round(float(post.median(parameter="scale")), 1)
            1.1
        """
        quantity = levels_or_parameter(periods, parameter, at)
        return self._summarise(median_of, quantity.bind(self))

    @for_each_sample
    def marginal(self, parameter: str, bins: int = 50) -> tuple[Numeric, Numeric]:
        """Return the marginal posterior density of one parameter, as a histogram.

        Args:
            parameter: A name in `params`.
            bins: The number of equal bins, which span the central 99.9% of the posterior.

        Returns:
            The centres of the bins and the density in each, both with shape (..., bins).
        """
        require_count("bins", bins, 2)
        quantity = Parameter(parameter).bind(self).quantity
        sign = self.sign if quantity.changes_sign else 1
        return self.map_draws(marginal_density, quantity, static=(bins, sign))

    @for_each_sample
    def draws(self, count: int = 1000, seed: Numeric = 0) -> dict[str, Numeric]:
        """Return independent random draws of the parameters from the posterior.

        Args:
            count: The number of draws for each sample.
            seed: A whole number or a JAX key.

        Returns:
            For each estimated parameter, an array of shape (..., count).

        Example:
            >>> import jaxev
            >>> post = jaxev.posterior([4.2, 4.6, 5.0, 5.4, 5.8], "exponential", threshold=4, years=5)
            >>> post.draws(100)["scale"].shape
            (100,)
        """
        require_count("count", count, 1)
        vectors = self.map_draws(random_draws, as_key(seed), static=(count,))
        return self._by_name(vectors)

    @property
    def chains(self) -> dict[str, Numeric]:
        """Each parameter's draws after the warmup, with shape (..., chains, draws)."""
        if self._draws().chains is None:
            raise AttributeError(f"a posterior by {self.method} has no chains; use its draws()")

        def by_name(estimate: PosteriorQuestions) -> dict[str, Numeric]:
            vectors = without_derivative("A random draw", estimate._draws().chains, estimate.sample)
            return estimate._by_name(vectors)

        return map_over_setups(by_name, self)

    @property
    def diagnostics(self) -> Diagnostics | None:
        """The convergence diagnostics of a sampler's chains; otherwise None."""
        return None if self.posterior is None else self.posterior.diagnostics

    @for_each_sample
    def log_density(self, **point: Numeric) -> Numeric:
        """Return the log posterior density at some points, up to a constant.

        It is the density of the logs of positive parameters, such as the scale.

        Args:
            **point: Values of each of `parameter_names`, which broadcast together.

        Returns:
            An array with the batch's shape, followed by that of the points.

        Raises:
            ValueError: If the names are not those, or the model has covariates or array parameters.
        """
        return self._over_points(log_densities_at, self._vectors_at(point), point_ndim=1)

    @for_each_sample
    def contour(self, levels: Numeric) -> Numeric:
        """Return the `log_density` on the border of joint credible regions of highest density.

        Args:
            levels: The posterior probability of each region, such as 0.95.

        Returns:
            An array of shape (..., *levels.shape).
        """
        self._require_regions()
        return self._over_points(contour_heights, _probabilities(levels, "a level"), point_ndim=0)

    @for_each_sample
    def credible_level(self, **point: Numeric) -> Numeric:
        """Return the probability of the smallest joint credible region that holds a point.

        Args:
            **point: As for `log_density`, such as `scale=2, xi=0`.

        Returns:
            An array with the batch's shape, followed by that of the points.
        """
        return self._over_points(credible_levels, self._vectors_at(point), point_ndim=1)

    @for_each_sample
    def contains(self, level: float = 0.95, **point: Numeric) -> Numeric:
        """Return whether the joint credible region of highest density holds a point.

        Args:
            level: The posterior probability of the region.
            **point: As for `log_density`.

        Returns:
            Booleans with the batch's shape, followed by that of the points.
        """
        require_level(level)
        return self.credible_level(**point) <= level

    def to_arviz(self) -> Any:
        """Return the draws for ArviZ, with dimensions (chain, draw, ...).

        Raises:
            ImportError: If ArviZ is not installed.
        """
        return to_arviz(self._chains_or_draws(_ARVIZ_DRAWS), self._draws().statistics())

    def _chains_or_draws(self, count: int) -> dict[str, Numeric]:
        """Return the chains, or where there are none, so many random draws as one chain."""
        if self._draws().chains is not None:
            return self.chains
        return {name: x[..., None, :] for name, x in self.draws(count).items()}

    def _by_name(self, vectors: Numeric) -> dict[str, Numeric]:
        """Return the estimated parameters by name, from vectors of shape (..., *draws, p)."""
        batch = np.shape(self.status)
        sample = append_axes(self.sample, batch, vectors.shape[len(batch) : -1])
        reported = self.definition.summary(self.layout.split(vectors), sample, self.sign)
        fixed = {"loc", "xi", "slope"} - set(self.parameter_names)
        return {name: x for name, x in reported.items() if name not in fixed}

    def _require_regions(self) -> None:
        if self.varies or self.layout.size != len(self.parameter_names):
            raise ValueError(f"{self.model} has no credible regions by name; use jaxev.interval")

    def _vectors_at(self, point: dict[str, Numeric]) -> Numeric:
        """Return the upper tail's parameter vectors, from parameters by name in the data's sign."""
        self._require_regions()
        names = self.parameter_names
        if set(point) != set(names):
            raise ValueError(f"a point needs {', '.join(names)}, not {', '.join(point)}")
        arrays = {name: as_numbers(x, name) for name, x in point.items()}
        if "loc" in arrays:
            arrays["loc"] = self.orientation.values(arrays["loc"])
        xp = namespace(arrays)
        columns = xp.broadcast_arrays(*[arrays[name] for name in names])
        return xp.stack(columns, axis=-1)
