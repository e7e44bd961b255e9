"""Threshold aggregation: Section 5.2 of Wada, Waseda and Jonathan (2016)."""

from dataclasses import dataclass, replace
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float

from jaxev.distributions import GPD
from jaxev.estimates.core import EstimateCore
from jaxev.estimates.draws import WeightedDraws
from jaxev.estimates.estimate import Estimate
from jaxev.extremes.prepare import Data, prepare, run_sharded, trim
from jaxev.extremes.sample import Sample, least_size
from jaxev.methods.base import OptionalKey
from jaxev.methods.family_posterior import FamilyDraws, draw_batch, stationary_model, with_mode
from jaxev.methods.fitting import chosen_model
from jaxev.methods.grid_draws import Lattice
from jaxev.methods.quadrature import Quadrature, sum_over_grid, warn_of_poor_grids
from jaxev.models.base import Model
from jaxev.models.priors import Prior, require_same_tail
from jaxev.models.stationary import Stationary
from jaxev.numerics.orientation import Orientation
from jaxev.numerics.precision import as_numbers, is_traced, namespace, working_precision
from jaxev.numerics.sample_axis import check_sample_axis
from jaxev.numerics.types import Numeric, Scalar


class Aggregation(Quadrature):
    """Quadrature at each of several thresholds, which lie along the last axis of the batch."""

    name = "threshold aggregation"

    def cannot(self, model: Model, sample: Sample) -> str | None:
        return "thresholds are aggregated by jaxev.aggregate_thresholds; here use method 'grid'"

    def run(self, model: Model, sample: Sample, key: OptionalKey = None) -> Estimate:
        model = cast(Stationary, model)
        grids, statuses = draw_batch(sum_over_grid, model, sample, self)
        warn_of_poor_grids(grids, statuses, by_threshold=True)
        xp = namespace(sample)
        threshold_axis = sample.n.ndim - 1
        at_lowest = jax.tree.map(lambda x: xp.take(x, 0, axis=threshold_axis), sample)
        mixture = Mixture(grids, sample, statuses)
        return with_mode(self, model, at_lowest, mixture, statuses.max(-1))


@dataclass(frozen=True, eq=False)
class Mixture(FamilyDraws):
    """An even mixture of GPD posteriors. Each field has one more batch axis, for the thresholds.

    The reported scale is referred to the lowest threshold. That can be negative for a heavy tail
    over a high threshold, so credible regions are of highest density in (scale, xi), with no log.
    """

    grids: Lattice
    samples: Sample
    statuses: Numeric

    @property
    def scale_can_be_negative(self) -> bool:
        return True

    def _cells(
        self, estimate: EstimateCore
    ) -> tuple[WeightedDraws, Float[Array, "thresholds *points"]]:
        """Return the cells of all the grids as one set of draws, and the log density at each."""

        def cells_at_threshold(grid: Lattice, sample: Sample) -> tuple[WeightedDraws, Array]:
            cells, log_densities = grid.cells(stationary_model(estimate).density(sample))
            scale, xi = cells.vector.T
            referred_scale = scale - xi * (sample.threshold - estimate.sample.threshold)
            draws = WeightedDraws(
                vector=cells.vector,
                weight=cells.weights / len(self.statuses),
                threshold=jnp.full_like(xi, sample.threshold),
                n=jnp.full_like(xi, sample.n),
                reported=jnp.stack([referred_scale, xi], axis=-1),
            )
            return draws, log_densities - grid.log_evidence

        draws, log_densities = jax.vmap(cells_at_threshold)(self.grids, self.samples)
        pooled = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), draws)
        return pooled, log_densities

    def weighted(self, estimate: EstimateCore) -> WeightedDraws:
        draws, _ = self._cells(estimate)
        return draws

    def region_heights(self, estimate: EstimateCore) -> tuple[Float[Array, "*points"], int]:
        """Return log densities in (threshold, scale, xi), since a level depends on all three."""
        _, log_densities = self._cells(estimate)
        return log_densities, 2

    def log_density(self, estimate: EstimateCore, vector: Float[Array, "2"]) -> Scalar:
        referred_scale, xi = vector

        def at_threshold(grid: Lattice, sample: Sample) -> Scalar:
            scale = referred_scale + xi * (sample.threshold - estimate.sample.threshold)
            safe_scale = jnp.where(scale > 0, scale, 1)
            log_posterior = estimate.kernel.log_posterior({"scale": safe_scale, "xi": xi}, sample)
            # The last term turns a density in the log of the scale into one in the scale.
            normalised = log_posterior - grid.log_evidence - jnp.log(safe_scale)
            return jnp.where(scale > 0, normalised, -jnp.inf)

        return logsumexp(jax.vmap(at_threshold)(self.grids, self.samples))

    def candidates_for_mode(
        self, estimate: EstimateCore, least_shape: float
    ) -> tuple[Array, Array]:
        """Return only each threshold's best cell, since the mixture's density is costly."""
        draws, log_densities = self._cells(estimate)
        vectors = draws.as_reported().vector.reshape(len(log_densities), -1, 2)
        allowed = (vectors[..., 1] >= least_shape) & (vectors[..., 0] > 0)
        best_cells = jnp.where(allowed, log_densities.reshape(allowed.shape), -jnp.inf).argmax(1)
        candidates = vectors[jnp.arange(len(best_cells)), best_cells]
        return candidates, jax.vmap(lambda vector: self.log_density(estimate, vector))(candidates)

    def components(self, estimate: Estimate) -> Estimate:
        with working_precision(estimate) as precision:
            model, mixture = precision.adopt((estimate.kernel, self))
            method = Quadrature(cast(Aggregation, estimate.estimator).points)
            components = with_mode(method, model, mixture.samples, mixture.grids, mixture.statuses)
            return precision.deliver(replace(components, minima=estimate.minima))

    def only(self, estimate: Estimate, index: int) -> Estimate:
        """Return the posterior at one threshold, with its scale still referred to the lowest."""
        with working_precision(estimate) as precision:
            xp = namespace(estimate)
            threshold_axis = np.ndim(estimate.status)
            model, sample, mixture = precision.adopt((estimate.kernel, estimate.sample, self))
            single = jax.tree.map(lambda x: xp.take(x, np.array([index]), threshold_axis), mixture)
            result = with_mode(estimate.estimator, model, sample, single, single.statuses.max(-1))
            return precision.deliver(replace(result, minima=estimate.minima))


def aggregate_thresholds(
    values: Numeric,
    thresholds: Numeric,
    *,
    years: Numeric | None = None,
    delta: Numeric | None = None,
    minima: bool = False,
    prior: Prior | None = None,
    points: int | None = None,
) -> Estimate:
    """Return the GPD posterior when each of several thresholds is equally likely to be right.

    Each threshold uses its own exceedances and their rate. Its scale s is referred to the lowest
    threshold, as s - xi (threshold - lowest). See Section 5.2 of Wada, Waseda and Jonathan (2016).

    Args:
        values: Independent peaks, with shape (..., n). NaN marks a missing value.
        thresholds: A list of two or more, in the values' units, which every sample shares.
        years: The observed length of the record in years: a number, or one for each sample.
        delta: Each true value is within this of the recorded one: a number, or one for each value.
        minima: Fit the lower tail.
        prior: Distributions by parameter, as for `posterior`.
        points: The points on each axis of each threshold's grid; by default 100.

    Returns:
        The even mixture of the posteriors. Its `components` are those of each threshold.

    Raises:
        ValueError: For fewer than two thresholds, or if the highest leaves a lone sample too few
            values.

    Example:
        >>> from jaxev import goda_sample
        >>> post = aggregate_thresholds(goda_sample().values, [4.0, 5.0], years=10.74, points=30)
        >>> post.method
        'threshold aggregation'
    """
    thresholds = as_numbers(thresholds, "thresholds")
    if thresholds.ndim != 1 or len(thresholds) < 2:
        raise ValueError(f"thresholds must be a list of two or more, not shape {thresholds.shape}")
    check_sample_axis(values, yearly=False)
    data = Data.read(values, 0.0, years, delta, None, None)
    require_same_tail(prior, minima)
    model = chosen_model(GPD, prior, minima)
    return run_sharded(_aggregate, data, model, Aggregation(points), thresholds, minima)


def _aggregate(
    data: Data, model: Model, method: Aggregation, thresholds: Numeric, minima: bool
) -> Estimate:
    """Fit a batch, or one shard of it, with each sample repeated for every threshold."""
    traced_model = model if is_traced(model) else None
    with working_precision(data, thresholds, traced_model) as precision:
        data = jax.tree.map(precision.cast, data)
        orientation = Orientation(minima)
        of_upper_tail = orientation.values(precision.cast(thresholds))
        thresholds = orientation.values(namespace(data).sort(of_upper_tail))
        sample = trim(prepare(GPD, _repeat_for_thresholds(data, thresholds), minima, precision))

        is_lone_sample = not is_traced(sample) and sample.n.ndim == 1
        if is_lone_sample and sample.n[-1] < least_size(GPD):
            raise ValueError(
                f"the threshold {thresholds[-1]:g} leaves {sample.n[-1]:g} values, "
                f"and a GPD needs at least {least_size(GPD)}"
            )
        estimate = method.run(precision.adopt(model), sample)
        return precision.deliver(replace(estimate, minima=minima))


def _repeat_for_thresholds(data: Data, thresholds: Numeric) -> Data:
    """Return the data with a last batch axis over the thresholds."""
    xp = namespace(data)
    values = xp.repeat(data.values[..., None, :], len(thresholds), axis=-2)
    delta = data.delta
    if delta is not None:
        delta = (delta + xp.zeros_like(data.values))[..., None, :]
    years = data.years
    if np.ndim(years) > 0:
        years = years[..., None]
    return Data(values, thresholds, years, delta, lower=None, upper=None)
