"""Weighted draws of the parameters: the cells of a grid, the states of chains, or a mixture."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Shaped

from jaxev.estimates.core import EstimateCore
from jaxev.estimates.diagnostics import Diagnostics
from jaxev.estimates.quantity_base import Quantity
from jaxev.extremes.sample import Sample
from jaxev.numerics.cholesky import cholesky
from jaxev.numerics.configured import Configured
from jaxev.numerics.percentiles import order_statistics
from jaxev.numerics.types import Numeric, PyTree, Scalar, static_field
from jaxev.numerics.weighted import WeightedCdf, step_quantiles

if TYPE_CHECKING:
    from jaxev.estimates.estimate import Estimate

# Where a level is a sum over many cells, fewer draws are used, within these limits.
_MIN_DRAWS = 200
MOST_DRAWS = 1000
# A credible limit rests on the few draws beyond it, so more of a method's own draws are used.
_MAX_POSTERIOR_DRAWS = 4000
# The budget for the number of draws times the number of cells.
_MAX_EVALUATIONS = 400_000
_DRAWS_PER_CHUNK = 25
# About how many numbers one sample's draws take, for the size of a chunk.
DRAWS_AT_WORK = 2**15


def affordable_draws(points: int, limit: int = MOST_DRAWS) -> int:
    """Return the most draws of equal weight at which to evaluate a sum over so many cells."""
    return min(limit, max(_MIN_DRAWS, _MAX_EVALUATIONS // points))


def _along_first_axis(per_draw: Shaped[Array, " draws"], ndim: int) -> Shaped[Array, "draws ..."]:
    """Reshape one number for each draw, to broadcast against an array with so many axes."""
    trailing_axes = (1,) * (ndim - 1)
    return per_draw.reshape(-1, *trailing_axes)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class WeightedDraws:
    """Draws of one sample's parameters.

    Attributes:
        vector: The parameters at each draw, in the order of the estimate's layout.
        weight: Weights that sum to one. None stands for equal weights, whose quantiles are order
            statistics. Those of unequal weights are smoothed, so that they have gradients.
        threshold: In a mixture over thresholds, each draw's own threshold.
        n: In such a mixture, the count of peaks over that threshold.
        reported: In such a mixture, the parameters as referred to the lowest threshold.
        rank_rule: For equal weights, the function that stands in for `order_statistics`.
    """

    vector: Float[Array, "draws p"]
    weight: Float[Array, " draws"] | None = None
    threshold: Float[Array, " draws"] | None = None
    n: Float[Array, " draws"] | None = None
    reported: Float[Array, "draws p"] | None = None
    rank_rule: Callable[..., tuple[Array, Array]] = static_field(default=order_statistics)

    @property
    def weights(self) -> Float[Array, " draws"]:
        """The weights as an array, even where they are equal."""
        if self.weight is not None:
            return self.weight
        return jnp.full(len(self.vector), 1 / len(self.vector), self.vector.dtype)

    def as_reported(self) -> Self:
        """Return the draws of the parameters as they are reported."""
        if self.reported is None:
            return self
        return replace(self, vector=self.reported, threshold=None, n=None, reported=None)

    def thinned(self, limit: int) -> Self:
        """Return at most so many draws, evenly spaced, if their weights are equal."""
        if self.weight is not None:
            return self
        stride = math.ceil(len(self.vector) / limit)
        return replace(self, vector=self.vector[::stride])

    def of_equal_weight(self, count: int) -> Self:
        """Return the draws if their weights are equal, and else so many by systematic resampling."""
        if self.weight is None:
            return self
        cumulative = jnp.cumsum(self.weight)
        targets = cumulative[-1] * (jnp.arange(count, dtype=cumulative.dtype) + 0.5) / count
        indices = jnp.searchsorted(cumulative, targets)
        return jax.tree.map(lambda x: x[indices], replace(self, weight=None))

    def map(
        self,
        function: Callable[[PyTree, Sample], PyTree],
        rows: PyTree,
        sample: Sample,
        points: int = 1,
    ) -> PyTree:
        """Apply `function(row, sample)` at each draw, and stack the results.

        Args:
            function: Its sample has the draw's own threshold and count, in a mixture.
            rows: A pytree whose arrays lead with an axis over the draws.
            sample: One sample.
            points: The cells that one call sums over. With several, the draws go in chunks.
        """

        def at_draw(draw: tuple[PyTree, Scalar | None, Scalar | None]) -> PyTree:
            row, threshold, n = draw
            sample_of_draw = sample
            if threshold is not None:
                sample_of_draw = sample_of_draw._replace(threshold=threshold)
            if n is not None:
                sample_of_draw = sample_of_draw._replace(n=n)
            return function(row, sample_of_draw)

        draws = (rows, self.threshold, self.n)
        if points == 1:
            return jax.vmap(at_draw)(draws)
        count = len(self.vector)
        # A last, shorter chunk would be compiled apart, so the last draw is repeated to fill it.
        padding = -count % _DRAWS_PER_CHUNK
        indices = jnp.minimum(jnp.arange(count + padding), count - 1)
        draws = jax.tree.map(lambda x: x[indices], draws)
        results = jax.lax.map(at_draw, draws, batch_size=_DRAWS_PER_CHUNK)
        return jax.tree.map(lambda x: x[:count], results)

    def evaluate(self, quantity: Quantity, estimate: EstimateCore) -> Float[Array, "draws ..."]:
        """Return a quantity at every draw."""
        draws = self.as_reported() if quantity._of_reported_parameters else self

        def value(vector: Array, sample: Sample) -> Array:
            return quantity(estimate.kernel, estimate.layout.split(vector), sample)

        return draws.map(value, draws.vector, estimate.sample, quantity.points)

    def mean(self, values: Float[Array, "draws ..."]) -> Array:
        """Return the weighted mean over the draws. A draw of no weight may have any value."""
        weights = _along_first_axis(self.weights, values.ndim)
        return jnp.where(weights > 0, weights * values, 0).sum(0)

    def cdf_of(self, values: Float[Array, " draws"]) -> WeightedCdf:
        """Return the smoothed cdf of one number for each draw."""
        return WeightedCdf.of(values, self.weights)

    def quantiles(
        self, values: Float[Array, "draws *shape"], probabilities: Float[Array, " k"], levels: bool
    ) -> Float[Array, "k *shape"]:
        """Return quantiles of each element. `levels` says that they are return levels."""
        if self.weight is None:
            quantiles, _ = ranked_quantiles(values, probabilities, levels, rule=self.rank_rule)
            return quantiles

        def of_element(column: Float[Array, " draws"]) -> Float[Array, " k"]:
            smoothed = self.cdf_of(column).quantile(probabilities)
            if levels:
                return smoothed
            has_infinity = (jnp.isinf(column) & (self.weights > 0)).any()
            stepped = step_quantiles(column, self.weights, probabilities)
            return jnp.where(has_infinity, stepped, smoothed)

        columns = values.reshape(len(values), -1)
        quantiles = jax.vmap(of_element, in_axes=1, out_axes=1)(columns)
        return quantiles.reshape(-1, *values.shape[1:])


def draws_for(estimate: EstimateCore, points: int) -> WeightedDraws:
    """Return one sample's draws, thinned if a sum over so many cells costs too much at them all.

    Every question takes its draws from here, so that levels and probabilities agree.
    """
    assert estimate.posterior is not None
    limit = affordable_draws(points, _MAX_POSTERIOR_DRAWS)
    return estimate.posterior.weighted(estimate).thinned(limit)


def ranked_quantiles(
    values: Float[Array, "draws *shape"],
    probabilities: Float[Array, " k"],
    levels: bool,
    failed: Array | None = None,
    rule: Callable[..., tuple[Array, Array]] = order_statistics,
) -> tuple[Float[Array, "k *shape"], Array]:
    """Return order statistics in which an infinite value keeps its rank, and the count left out.

    Args:
        values: The value at each draw.
        probabilities: Those of the quantiles.
        levels: Whether they are return levels, so that a NaN lies under the threshold and ranks
            lowest.
        failed: The draws that have no estimate, and are left out.
        rule: The function that takes the order statistics.
    """
    # A huge number stands in for infinity, between which and a finite value nothing interpolates.
    huge = jnp.finfo(values.dtype).max / 4
    ranked = jnp.where(jnp.isinf(values), jnp.sign(values) * huge, values)
    if levels:
        ranked = jnp.where(jnp.isnan(values), -huge, ranked)
    if failed is not None:
        ranked = jnp.where(_along_first_axis(failed, values.ndim), jnp.nan, ranked)
    quantiles, missing = rule(ranked, probabilities)
    quantiles = jnp.where(quantiles > huge / 1e6, jnp.inf, quantiles)
    lowest = jnp.nan if levels else -jnp.inf
    return jnp.where(quantiles < -huge / 1e6, lowest, quantiles), missing


def root_of(covariance: Float[Array, "p p"]) -> Float[Array, "p p"]:
    """Return a Cholesky factor of a covariance in which some variances may be zero."""
    deviations = jnp.sqrt(jnp.diag(covariance))
    divisors = jnp.where(deviations > 0, deviations, 1)
    jitter = jnp.where(deviations > 0, 100 * jnp.finfo(deviations.dtype).eps, 1)
    correlation = covariance / jnp.outer(divisors, divisors) + jnp.diag(jitter)
    return deviations[:, None] * cholesky(correlation)


def _bounds_of(estimate: EstimateCore) -> Float[Array, "2 p"]:
    """Return the lower and the upper bound of each element of one sample's vector."""
    ends = estimate.kernel.bounds(estimate.model_params)
    return jnp.stack([estimate.layout.join(end, estimate.sample.n) for end in ends])


def normal_draws(estimate: Any, key: Array, count: int) -> WeightedDraws:
    """Return draws of the normal approximation to one sample's estimate, in antithetic pairs."""
    centre = estimate.vector
    covariance = estimate.estimator.covariance(estimate.of_logs(), "observed")
    # Drawing in float32 gives the same numbers in either precision.
    noise = jax.random.normal(key, (count // 2, len(centre)), jnp.float32).astype(centre.dtype)
    steps = noise @ root_of(covariance).T
    steps = jnp.vstack([steps, -steps])
    lower, upper = _bounds_of(estimate)
    # A draw stops just short of a bound, since a model may have no value there, as at a scale of 0.
    margin = 1e-6 * jnp.abs(jax.lax.stop_gradient(steps))
    vectors = jnp.clip(centre[None] + steps, lower[None] + margin, upper[None] - margin)
    return WeightedDraws(vectors)


class Draws(Configured):
    """What a method keeps of its draws, for a batch: as little as will give them again.

    A method that takes an `estimate` is for one sample, inside `Estimate.map_samples`.

    Attributes:
        diagnostics: A sampler's convergence diagnostics.
        has_own_levels: Whether it gives `predictive_level` and `level_quantiles`, which then take
            the place of sums over the draws.
    """

    diagnostics: Diagnostics | None = None
    has_own_levels: ClassVar[bool] = False

    def weighted(self, estimate: EstimateCore) -> WeightedDraws:
        """Return the draws themselves."""
        raise NotImplementedError

    def predictive_level(self, estimate: EstimateCore, period: Scalar, near: Scalar) -> Scalar:
        """Return the level that is exceeded once in a period on average, searching from `near`."""
        raise NotImplementedError

    def level_quantiles(
        self, estimate: EstimateCore, period: Scalar, probabilities: Float[Array, " k"]
    ) -> Float[Array, " k"]:
        """Return quantiles of a return level, with any rate of peaks taken as known."""
        raise NotImplementedError

    def log_density(self, estimate: EstimateCore, vector: Float[Array, " p"]) -> Scalar:
        """Return the log density, up to a constant, whose contours bound the credible regions."""
        return estimate.kernel.log_posterior(estimate.layout.split(vector), estimate.sample)

    def log_densities(self, estimate: EstimateCore) -> Float[Array, " draws"]:
        """Return `log_density` at each of the weighted draws."""
        vectors = self.weighted(estimate).as_reported().vector
        return jax.lax.map(lambda x: self.log_density(estimate, x), vectors, batch_size=128)

    def region_heights(self, estimate: EstimateCore) -> tuple[Float[Array, "*points"], int]:
        """Return the log densities that bound an envelope, and how many last axes are a grid's."""
        return self.log_densities(estimate), 0

    def random(self, estimate: EstimateCore, key: Array, count: int) -> Float[Array, "count p"]:
        """Return independent draws of the parameters as they are reported."""
        draws = self.weighted(estimate).as_reported()
        indices = jax.random.choice(key, len(draws.vector), (count,), p=draws.weights)
        return draws.vector[indices]

    def mode(self, estimate: "Estimate") -> "Estimate":
        """Return a batch's point of highest density, where that is not its point estimate."""
        return estimate.point

    def components(self, estimate: "Estimate") -> "Estimate":
        """Return a batch's posteriors at each of several thresholds."""
        raise AttributeError("only the result of jaxev.aggregate_thresholds has components")

    def only(self, estimate: "Estimate", index: int) -> "Estimate":
        """Return a batch's posterior at one of several thresholds."""
        raise ValueError("this is for the result of jaxev.aggregate_thresholds")

    def for_bands(self) -> "Draws":
        """Return the draws that suit bands around the parameters' own curves."""
        return self

    @property
    def chains(self) -> Float[Array, "*batch chains draws p"] | None:
        """Draws of equal weight in the order in which they were made, where there are such."""
        return None

    @property
    def scale_can_be_negative(self) -> bool:
        """Whether credible regions are of highest density in the scale itself, and not its log."""
        return False

    def statistics(self) -> dict[str, Numeric]:
        """Return ArviZ's `sample_stats`."""
        return {}

    def figures(self) -> dict[str, Numeric]:
        """Return, for each sample, how well the draws were computed."""
        return {}

    def describe(self) -> str:
        """Say how one sample's draws were computed, and how well."""
        return ""

    def further_levels(self, estimate: "Estimate", periods: Numeric) -> dict[str, Numeric]:
        """Return any other columns of a batch's table of levels."""
        return {}


@dataclass(frozen=True, eq=False)
class Chains(Draws):
    """Draws of equal weight: from a sampler, or as one chain from a bootstrap.

    Attributes:
        theta: The vector of parameters at each draw, with shape (..., chains, draws, p).
        diagnostics: A sampler's convergence diagnostics; None for a bootstrap.
    """

    theta: Numeric
    diagnostics: Diagnostics | None = None

    def weighted(self, estimate: EstimateCore) -> WeightedDraws:
        return WeightedDraws(self.theta.reshape(-1, self.theta.shape[-1]))

    @property
    def chains(self) -> Numeric:
        return self.theta

    @property
    def rhat(self) -> Numeric:
        """The R-hat of each parameter, along a last axis."""
        return None if self.diagnostics is None else self.diagnostics.rhat

    @property
    def ess(self) -> Numeric:
        """The effective sample size of each parameter, along a last axis."""
        return None if self.diagnostics is None else self.diagnostics.ess

    @property
    def acceptance(self) -> Numeric:
        """The mean acceptance rate."""
        return None if self.diagnostics is None else self.diagnostics.acceptance

    def figures(self) -> dict[str, Numeric]:
        if self.diagnostics is None:
            return {}
        return {"rhat": self.rhat.max(-1), "ess": self.ess.min(-1), "acceptance": self.acceptance}

    def describe(self) -> str:
        if self.diagnostics is None:
            return f"{self.theta.shape[-2]} draws"
        return f"{self.theta.shape[-3]} chains: {self.diagnostics.describe()}"
