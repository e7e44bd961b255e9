"""What can be asked of an estimate's draws, however they were made."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.distributions import Distribution
from jaxev.estimates.core import EstimateCore, for_each_sample, over_own_models
from jaxev.estimates.diagnostics import Diagnostics
from jaxev.estimates.draws import DRAWS_AT_WORK, Draws, draws_for
from jaxev.estimates.export import to_arviz
from jaxev.estimates.levels import in_data_terms
from jaxev.estimates.predictive import DrawnRates
from jaxev.estimates.quantities import (
    Bound,
    ExceedanceRate,
    Parameter,
    Quantity,
    ReturnLevel,
    Table,
    levels_or_parameter,
    unless_under_threshold,
)
from jaxev.extremes.sample import Sample
from jaxev.models.base import At, Model, Params
from jaxev.numerics.batching import append_axes
from jaxev.numerics.checks import require, require_count, require_level
from jaxev.numerics.derivatives import without_derivative
from jaxev.numerics.precision import as_key, as_numbers, namespace
from jaxev.numerics.types import Numeric, PyTree, Scalar

# Functions of one sample's estimate.


def _too_short(estimate: EstimateCore, periods: Array) -> Array:
    return (periods * estimate.sample.rate <= 1) & (not estimate.varies)


def predictive_levels(estimate: EstimateCore, levels: Table) -> Float[Array, "places periods"]:
    draws = draws_for(estimate, levels.points)

    def at_place(place: PyTree) -> Float[Array, " periods"]:
        rates = DrawnRates.of(estimate, draws, place)

        def level(period: Scalar) -> Scalar:
            held = jax.lax.stop_gradient((estimate.model_params, estimate.sample, period, place))
            return rates.level(period, estimate.kernel.return_level(*held))

        return jax.vmap(level)(levels.arguments)

    too_short = _too_short(estimate, levels.arguments)[None]
    return jnp.where(too_short, jnp.nan, levels.map_places(at_place))


def predictive_rates(estimate: EstimateCore, rates: Table) -> Float[Array, "places levels"]:
    """Return the mean rates of exceedance, which `predictive_levels` inverts."""
    draws = draws_for(estimate, rates.points)

    def at_place(place: PyTree) -> Float[Array, " levels"]:
        drawn = DrawnRates.of(estimate, draws, place)

        def rate(x: Scalar) -> Scalar:
            return unless_under_threshold(estimate.kernel, estimate.sample, x, drawn.mean(x))

        return jax.vmap(rate)(rates.arguments)

    return rates.map_places(at_place)


def quantiles_of(estimate: EstimateCore, quantity: Quantity, probabilities: Array) -> Array:
    """Return posterior quantiles of a bound quantity, along a first axis."""
    draws = draws_for(estimate, quantity.points)
    quantiles = draws.quantiles(
        draws.evaluate(quantity, estimate), probabilities, quantity.is_level
    )
    if isinstance(quantity, Table) and quantity.is_level:
        return jnp.where(_too_short(estimate, quantity.arguments)[None, None], jnp.nan, quantiles)
    return quantiles


def median_of(estimate: EstimateCore, quantity: Quantity) -> Array:
    return quantiles_of(estimate, quantity, jnp.full(1, 0.5, estimate.vector.dtype))[0]


def mean_of(estimate: EstimateCore, quantity: Quantity) -> Array:
    draws = draws_for(estimate, quantity.points)
    return draws.mean(draws.evaluate(quantity, estimate))


def _share_beyond(estimate: EstimateCore, rates: Table) -> Float[Array, "places x"]:
    """Of new extremes. The rate of peaks cancels, so a record of unknown length may have any."""
    sample = estimate.sample
    draws = draws_for(estimate, rates.points)

    def at_place(place: PyTree) -> Float[Array, " x"]:
        drawn = DrawnRates.of(estimate, draws, place)
        if not estimate.uses_threshold:
            return jax.vmap(drawn.mean)(rates.arguments)
        lowest = jnp.full_like(sample.threshold, -jnp.inf) if estimate.varies else sample.threshold
        return jax.vmap(drawn.mean)(jnp.maximum(rates.arguments, lowest)) / drawn.mean(lowest)

    return rates.map_places(at_place)


def _marginal(bins: int, sign: int, estimate: Any, parameter: Quantity) -> tuple[Array, Array]:
    estimate = without_derivative("A marginal density", estimate)
    draws = estimate.posterior.weighted(estimate)
    cdf = draws.cdf_of(sign * draws.evaluate(parameter, estimate))
    low, high = cdf.quantile(jnp.array([0.0005, 0.9995], estimate.vector.dtype))
    edges = jnp.linspace(low, high, bins + 1)
    return (edges[1:] + edges[:-1]) / 2, jnp.diff(cdf.at(edges)) / jnp.diff(edges)


def _random_draws(count: int, estimate: Any, key: Array) -> Float[Array, "count p"]:
    draws = estimate.posterior.random(estimate, key, count)
    return without_derivative("A random draw", draws, estimate)


def _log_densities(estimate: Any, vectors: Float[Array, "k p"]) -> Float[Array, " k"]:
    return jax.vmap(lambda vector: estimate.posterior.log_density(estimate, vector))(vectors)


def _contours(estimate: Any, levels: Float[Array, " k"]) -> Float[Array, " k"]:
    draws = estimate.posterior.weighted(estimate)
    return draws.cdf_of(estimate.posterior.log_densities(estimate)).quantile(1 - levels)


def _credible_levels(estimate: Any, vectors: Float[Array, "k p"]) -> Float[Array, " k"]:
    estimate, vectors = without_derivative("The credible level of a point", (estimate, vectors))
    heights = estimate.posterior.log_densities(estimate)
    is_denser = heights[:, None] > _log_densities(estimate, vectors)[None]
    return jnp.minimum(estimate.posterior.weighted(estimate).mean(is_denser), 1)


def covariance_of_draws(estimate: Any) -> Float[Array, "p p"]:
    draws = estimate.posterior.weighted(estimate).as_reported()
    apart = draws.vector - draws.mean(draws.vector)[None]
    apart = jnp.where(draws.weights[:, None] > 0, apart, 0)
    return (draws.weights[:, None] * apart).T @ apart


class _OfDistribution(Quantity):
    def __init__(self, function: Callable[[Distribution], Numeric]) -> None:
        # A new object is traced anew, so a function that reads a changing global is never stale.
        self.function = lambda distribution: function(distribution)

    def __call__(self, model: Model, params: Params, sample: Sample) -> Array:
        distribution = model._distribution(params, sample)
        if distribution is None:
            raise ValueError(
                f"{model.name} has no one distribution; give jaxev.interval a quantity instead"
            )
        return jnp.asarray(self.function(distribution), sample.n.dtype)


def _probabilities(p: Numeric, name: str) -> Numeric:
    p = as_numbers(p, name)
    require(p, lambda x: (x >= 0) & (x <= 1), f"{name} must be from 0 to 1")
    return p


class PosteriorQuestions(EstimateCore):
    """The methods of `Estimate` that need its draws."""

    def _draws(self) -> Draws:
        if self.posterior is None:
            raise ValueError(
                f"a fit by {self.method} has no draws; use jaxev.posterior, or a sampler such as nuts"
            )
        return self.posterior

    def map_draws(self, function: Callable[..., PyTree], *shared: PyTree, **options: Any) -> Any:
        """`map_samples`, for a function that works on all of a sample's draws."""
        self._draws()
        return self.map_samples(function, *shared, on_cpu=1, elements=DRAWS_AT_WORK, **options)

    def _summarise(self, function: Callable[..., Array], bound: Bound) -> Numeric:
        return in_data_terms(self, bound, self.map_draws(function, bound.quantity))

    def _over_points(
        self, function: Callable[..., Array], points: Numeric, own_axes: int
    ) -> Numeric:
        shape = points.shape[: points.ndim - own_axes]
        answers = self.map_draws(function, points.reshape(-1, *points.shape[len(shape) :]))
        return answers.reshape(np.shape(self.status) + shape)[()]

    @for_each_sample
    def predictive_return_level(self, periods: Numeric, at: At = None) -> Numeric:
        """Return the level exceeded once in each period, over both chance and the parameters."""
        return self._summarise(predictive_levels, ReturnLevel(periods, at).bind(self))

    @for_each_sample
    def predictive_cdf(self, x: Numeric, at: At = None) -> Numeric:
        """Return the chance that a new extreme is at or below x, with shape (..., *x.shape)."""
        xp = namespace(self.sample)
        years = self.sample.years
        if self.uses_threshold:
            years = xp.where(xp.isnan(years), self.sample.n, years)
        timed = self.with_sample(self.sample._replace(years=years))
        beyond = timed._summarise(_share_beyond, ExceedanceRate(x, at).bind(timed))
        return self.orientation.probability_below(1 - beyond)

    @for_each_sample
    def predictive(self, function: Callable[[Distribution], Numeric]) -> Numeric:
        """Return the posterior mean of a JAX function of the distribution, as `lambda d: d.cdf(9)`.

        For minima the distribution is that of the negated values.
        """
        return self.map_draws(mean_of, _OfDistribution(function))

    @for_each_sample
    def quantile(self, function: Callable[[Distribution], Numeric], p: Numeric) -> Numeric:
        """Return posterior quantiles of a JAX function from the distribution to one number.

        For minima the distribution is that of the negated values; `median` and `jaxev.interval`
        give levels in the data's own sign.
        """
        p = _probabilities(p, "p")
        quantiles = self.map_draws(quantiles_of, _OfDistribution(function), p.ravel())
        return quantiles.reshape(np.shape(self.status) + p.shape)[()]

    @for_each_sample
    def median(
        self, periods: Numeric = None, *, parameter: str | None = None, at: At = None
    ) -> Numeric:
        """Return the posterior median of the return levels, or of a parameter."""
        return self._summarise(median_of, levels_or_parameter(periods, parameter, at).bind(self))

    @for_each_sample
    def marginal(self, parameter: str, bins: int = 50) -> tuple[Numeric, Numeric]:
        """Return values that span 99.9% of one parameter's posterior, and its density at each."""
        require_count("bins", bins, 2)
        quantity = Parameter(parameter).bind(self).quantity
        sign = self.sign if quantity.changes_sign else 1
        return self.map_draws(_marginal, quantity, static=(bins, sign))

    @for_each_sample
    def draws(self, count: int = 1000, seed: Numeric = 0) -> dict[str, Numeric]:
        """Return random draws of each estimated parameter, with shape (..., count)."""
        require_count("count", count, 1)
        return self._by_name(self.map_draws(_random_draws, as_key(seed), static=(count,)))

    @property
    def chains(self) -> dict[str, Numeric]:
        """Every kept draw of each parameter, with shape (..., chains, draws)."""
        if self.posterior is not None and self.posterior.chains is None:
            raise AttributeError(f"a posterior by {self.method} has no chains; use its draws()")
        self._draws()

        def by_name(estimate: Any) -> dict[str, Numeric]:
            vectors = without_derivative(
                "A random draw", estimate.posterior.chains, estimate.sample
            )
            return estimate._by_name(vectors)

        return over_own_models(by_name, self)

    @property
    def diagnostics(self) -> Diagnostics | None:
        """Those of a sampler's chains; otherwise None."""
        return None if self.posterior is None else self.posterior.diagnostics

    @for_each_sample
    def log_density(self, **point: Numeric) -> Numeric:
        """Return the log posterior density up to a constant, at parameters given by name.

        It is the density of the logs of positive parameters, such as the scale.
        """
        return self._over_points(_log_densities, self._vectors_at(point), 1)

    @for_each_sample
    def contour(self, levels: Numeric) -> Numeric:
        """Return the `log_density` on the border of the credible region of each level."""
        self._require_regions()
        return self._over_points(_contours, _probabilities(levels, "a level"), 0)

    @for_each_sample
    def credible_level(self, **point: Numeric) -> Numeric:
        """Return the level of the smallest credible region that holds a point, as `scale=2, xi=0`."""
        return self._over_points(_credible_levels, self._vectors_at(point), 1)

    @for_each_sample
    def contains(self, level: float = 0.95, **point: Numeric) -> Numeric:
        """Return whether the joint credible region holds a point."""
        require_level(level)
        return self.credible_level(**point) <= level

    def to_arviz(self) -> Any:
        """Return the draws for ArviZ, with dimensions (chain, draw, ...)."""
        return to_arviz(self._chains_or_draws(4000), self._draws().statistics())

    def _chains_or_draws(self, count: int) -> dict[str, Numeric]:
        if self._draws().chains is not None:
            return self.chains
        return {name: x[..., None, :] for name, x in self.draws(count).items()}

    def _by_name(self, vectors: Numeric) -> dict[str, Numeric]:
        """The reported parameters of vectors with axes of their own, without any that are fixed."""
        batch = np.shape(self.status)
        sample = append_axes(self.sample, batch, vectors.shape[len(batch) : -1])
        reported = self.definition.summary(self.layout.split(vectors), sample, self.sign)
        fixed = {"loc", "xi", "slope"} - set(self.parameter_names)
        return {name: x for name, x in reported.items() if name not in fixed}

    def _require_regions(self) -> None:
        if self.varies or self.layout.size != len(self.parameter_names):
            raise ValueError(f"{self.model} has no credible regions by name; use jaxev.interval")

    def _vectors_at(self, point: dict[str, Numeric]) -> Numeric:
        self._require_regions()
        names = self.parameter_names
        if set(point) != set(names):
            raise ValueError(f"a point needs {', '.join(names)}, not {', '.join(point)}")
        arrays = {name: as_numbers(x, name) for name, x in point.items()}
        if "loc" in arrays:
            arrays["loc"] = self.orientation.values(arrays["loc"])
        xp = namespace(arrays)
        return xp.stack(xp.broadcast_arrays(*(arrays[name] for name in names)), axis=-1)
