"""Weighted draws of the parameters: the cells of a grid, the states of chains, or a mixture."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.estimates.core import EstimateCore
from jaxev.estimates.diagnostics import Diagnostics
from jaxev.estimates.quantities import Quantity
from jaxev.extremes.sample import Sample
from jaxev.numerics.cholesky import cholesky
from jaxev.numerics.configured import Configured
from jaxev.numerics.percentiles import order_statistics
from jaxev.numerics.types import Numeric, PyTree, Scalar, static_field
from jaxev.numerics.weighted import WeightedCdf, step_quantiles

if TYPE_CHECKING:
    from jaxev.estimates.estimate import Estimate

# Where a level is a sum over many cells, fewer draws are used, within these limits.
_FEWEST_DRAWS = 200
MOST_DRAWS = 1000
# A credible limit rests on the few draws beyond it, so more of a method's own draws are used.
_MOST_OF_A_METHOD = 4000
_MOST_WORK = 400_000
_DRAWS_TOGETHER = 25
# About how many numbers one sample's draws take, for the size of a chunk.
DRAWS_AT_WORK = 2**15


def affordable_draws(points: int, most: int = MOST_DRAWS) -> int:
    """Return the most draws of equal weight at which to evaluate a sum over so many cells."""
    return min(most, max(_FEWEST_DRAWS, _MOST_WORK // points))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class WeightedDraws:
    """Draws of one sample's parameters.

    Attributes:
        weight: they sum to one. None stands for equal weights, whose quantiles are order
            statistics. Those of unequal weights are smoothed, so that they have gradients.
        threshold: each draw's own, in a mixture over thresholds; and `n`, its count of peaks.
        reported: in such a mixture, the parameters as referred to the lowest threshold.
        rank_rule: for equal weights, what stands in for `order_statistics`.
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

    def thinned(self, most: int) -> Self:
        """Return at most so many draws, evenly spaced, if their weights are equal."""
        if self.weight is not None:
            return self
        return replace(self, vector=self.vector[:: math.ceil(len(self.vector) / most)])

    def of_equal_weight(self, count: int) -> Self:
        """Return the draws if their weights are equal, and else so many by systematic resampling."""
        if self.weight is None:
            return self
        running = jnp.cumsum(self.weight)
        marks = running[-1] * (jnp.arange(count, dtype=running.dtype) + 0.5) / count
        picks = jnp.searchsorted(running, marks)
        return jax.tree.map(lambda x: x[picks], replace(self, weight=None))

    def map(
        self,
        function: Callable[[PyTree, Sample], PyTree],
        rows: PyTree,
        sample: Sample,
        points: int = 1,
    ) -> PyTree:
        """Apply a function to each draw's row, with the sample as that draw sees it."""

        def at_draw(draw: tuple[PyTree, Any, Any]) -> PyTree:
            row, threshold, n = draw
            own = sample if threshold is None else sample._replace(threshold=threshold)
            return function(row, own if n is None else own._replace(n=n))

        draws = rows, self.threshold, self.n
        if points == 1:
            return jax.vmap(at_draw)(draws)
        count = len(self.vector)
        # A last, shorter chunk would be compiled apart, so the draws are padded.
        padded = jnp.minimum(jnp.arange(count + -count % _DRAWS_TOGETHER), count - 1)
        draws = jax.tree.map(lambda x: x[padded], draws)
        results = jax.lax.map(at_draw, draws, batch_size=_DRAWS_TOGETHER)
        return jax.tree.map(lambda x: x[:count], results)

    def evaluate(self, quantity: Quantity, estimate: EstimateCore) -> Float[Array, "draws ..."]:
        """Return a quantity at every draw."""
        draws = self.as_reported() if quantity._of_reported_parameters else self

        def value(vector: Array, sample: Sample) -> Array:
            return quantity(estimate.kernel, estimate.layout.split(vector), sample)

        return draws.map(value, draws.vector, estimate.sample, quantity.points)

    def mean(self, values: Float[Array, "draws ..."]) -> Array:
        weights = self.weights.reshape(-1, *[1] * (values.ndim - 1))
        return jnp.where(weights > 0, weights * values, 0).sum(0)

    def cdf_of(self, values: Float[Array, " draws"]) -> WeightedCdf:
        return WeightedCdf.of(values, self.weights)

    def quantiles(
        self, values: Float[Array, "draws *shape"], probabilities: Float[Array, " k"], levels: bool
    ) -> Float[Array, "k *shape"]:
        """Return quantiles of each element. `levels` says that they are return levels."""
        if self.weight is None:
            return ranked_quantiles(values, probabilities, levels, rule=self.rank_rule)[0]

        def of_element(column: Float[Array, " draws"]) -> Float[Array, " k"]:
            smoothed = self.cdf_of(column).quantile(probabilities)
            if levels:
                return smoothed
            has_infinity = (jnp.isinf(column) & (self.weights > 0)).any()
            stepped = step_quantiles(column, self.weights, probabilities)
            return jnp.where(has_infinity, stepped, smoothed)

        columns = values.reshape(len(values), -1)
        return jax.vmap(of_element, 1, 1)(columns).reshape(-1, *values.shape[1:])


def draws_for(estimate: EstimateCore, points: int) -> WeightedDraws:
    """Return one sample's draws, thinned if a sum over so many cells costs too much at them all.

    Every question takes its draws from here, so that levels and probabilities agree.
    """
    assert estimate.posterior is not None
    most = affordable_draws(points, _MOST_OF_A_METHOD)
    return estimate.posterior.weighted(estimate).thinned(most)


def ranked_quantiles(
    values: Float[Array, "draws *shape"],
    probabilities: Float[Array, " k"],
    levels: bool,
    failed: Array | None = None,
    rule: Callable[..., tuple[Array, Array]] = order_statistics,
) -> tuple[Float[Array, "k *shape"], Array]:
    """Return order statistics in which an infinite value keeps its rank, and the count left out.

    Args:
        levels: they are return levels, so a NaN is one under the threshold, and ranks lowest.
        failed: the draws that have no estimate, and are left out.
    """
    huge = jnp.finfo(values.dtype).max / 4
    ranked = jnp.where(jnp.isinf(values), jnp.sign(values) * huge, values)
    if levels:
        ranked = jnp.where(jnp.isnan(values), -huge, ranked)
    if failed is not None:
        ranked = jnp.where(failed.reshape(-1, *[1] * (values.ndim - 1)), jnp.nan, ranked)
    quantiles, missing = rule(ranked, probabilities)
    quantiles = jnp.where(quantiles > huge / 1e6, jnp.inf, quantiles)
    return jnp.where(quantiles < -huge / 1e6, jnp.nan if levels else -jnp.inf, quantiles), missing


def root_of(covariance: Float[Array, "p p"]) -> Float[Array, "p p"]:
    """Return a factor of a covariance in which some variables may be pinned."""
    spread = jnp.sqrt(jnp.diag(covariance))
    safe = jnp.where(spread > 0, spread, 1)
    nudge = jnp.where(spread > 0, 100 * jnp.finfo(spread.dtype).eps, 1)
    return spread[:, None] * cholesky(covariance / jnp.outer(safe, safe) + jnp.diag(nudge))


def bounds_of(estimate: EstimateCore) -> Float[Array, "2 p"]:
    """Return the least and the most of each element of one sample's vector."""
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
    lower, upper = bounds_of(estimate)
    # A draw stops just short of a bound, since a model may have no value there, as at a scale of 0.
    margin = 1e-6 * jnp.abs(jax.lax.stop_gradient(steps))
    return WeightedDraws(jnp.clip(centre[None] + steps, lower[None] + margin, upper[None] - margin))


class Draws(Configured):
    """What a method keeps of its draws, for a batch: as little as will give them again.

    A method that takes an `estimate` is for one sample, inside `Estimate.map_samples`.
    """

    diagnostics: Diagnostics | None = None

    def weighted(self, estimate: EstimateCore) -> WeightedDraws:
        """Return the draws themselves."""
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
        return draws.vector[jax.random.choice(key, len(draws.vector), (count,), p=draws.weights)]

    def mode(self, estimate: Any) -> Any:
        """Return a batch's point of highest density, where that is not its point estimate."""
        return estimate.point

    def components(self, estimate: "Estimate") -> "Estimate":
        """Return a batch's posteriors at each of several thresholds."""
        raise AttributeError("only the result of jaxev.aggregate_thresholds has components")

    def only(self, estimate: Any, index: int) -> Any:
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

    def further_levels(self, estimate: Any, periods: Numeric) -> dict[str, Numeric]:
        """Return any other columns of a batch's table of levels."""
        return {}


@dataclass(frozen=True, eq=False)
class Chains(Draws):
    """Draws of equal weight: from a sampler, or as one chain from a bootstrap.

    Attributes:
        theta: the vector of parameters at each draw, with shape (..., chains, draws, p).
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
        """For each parameter, along the last axis; and so is `ess`."""
        return self.diagnostics and self.diagnostics.rhat

    @property
    def ess(self) -> Numeric:
        return self.diagnostics and self.diagnostics.ess

    @property
    def acceptance(self) -> Numeric:
        return self.diagnostics and self.diagnostics.acceptance

    def figures(self) -> dict[str, Numeric]:
        if self.diagnostics is None:
            return {}
        return {"rhat": self.rhat.max(-1), "ess": self.ess.min(-1), "acceptance": self.acceptance}

    def describe(self) -> str:
        if self.diagnostics is None:
            return f"{self.theta.shape[-2]} draws"
        return f"{self.theta.shape[-3]} chains: {self.diagnostics.describe()}"
