"""Threshold aggregation: Section 5.2 of Wada, Waseda and Jonathan (2016)."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float

from jaxev.distributions import GPD
from jaxev.estimates.draws import WeightedDraws
from jaxev.estimates.estimate import Estimate
from jaxev.extremes.prepare import Data, prepare, run_sharded, trim
from jaxev.extremes.sample import Sample, least_size
from jaxev.methods.family_posterior import FamilyDraws, draw_batch, with_mode
from jaxev.methods.fitting import chosen_model
from jaxev.methods.quadrature import Lattice, Quadrature, sum_over_grid, warn_of_poor_grids
from jaxev.models.base import Model
from jaxev.models.priors import Prior
from jaxev.numerics.orientation import Orientation
from jaxev.numerics.precision import as_numbers, is_traced, namespace, working_precision
from jaxev.numerics.sample_axis import check_sample_axis
from jaxev.numerics.types import Numeric, Scalar


class Aggregation(Quadrature):
    """Quadrature at each of several thresholds, which lie along the last axis of the batch."""

    name = "threshold aggregation"

    def cannot(self, model: Model, sample: Sample) -> str | None:
        return "thresholds are aggregated by jaxev.aggregate_thresholds; here use method 'grid'"

    def run(self, model: Any, sample: Sample, key: Any = None) -> Estimate:
        grids, statuses = draw_batch(sum_over_grid, model, sample, self)
        warn_of_poor_grids(grids, statuses)
        xp = namespace(sample)
        lowest = jax.tree.map(lambda x: xp.take(x, 0, axis=sample.n.ndim - 1), sample)
        return with_mode(self, model, lowest, Mixture(grids, sample, statuses), statuses.max(-1))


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

    def _cells(self, estimate: Any) -> tuple[WeightedDraws, Float[Array, "thresholds *points"]]:
        def of_one(grid: Lattice, sample: Sample) -> tuple[WeightedDraws, Array]:
            draws, heights = grid.cells(estimate.kernel.density(sample))
            scale, xi = draws.vector.T
            referred = scale - xi * (sample.threshold - estimate.sample.threshold)
            draws = WeightedDraws(
                draws.vector,
                draws.weights / len(self.statuses),
                jnp.full_like(xi, sample.threshold),
                jnp.full_like(xi, sample.n),
                jnp.stack([referred, xi], axis=-1),
            )
            return draws, heights - grid.log_evidence

        draws, heights = jax.vmap(of_one)(self.grids, self.samples)
        return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), draws), heights

    def weighted(self, estimate: Any) -> WeightedDraws:
        return self._cells(estimate)[0]

    def region_heights(self, estimate: Any) -> tuple[Float[Array, "*points"], int]:
        """A level depends on its threshold too, so its region is one in (threshold, scale, xi)."""
        return self._cells(estimate)[1], 2

    def log_density(self, estimate: Any, vector: Float[Array, "2"]) -> Scalar:
        referred, xi = vector

        def at_own_threshold(grid: Lattice, sample: Sample) -> Scalar:
            scale = referred + xi * (sample.threshold - estimate.sample.threshold)
            safe = jnp.where(scale > 0, scale, 1)
            value = estimate.kernel.log_posterior({"scale": safe, "xi": xi}, sample)
            return jnp.where(scale > 0, value - grid.log_evidence - jnp.log(safe), -jnp.inf)

        return logsumexp(jax.vmap(at_own_threshold)(self.grids, self.samples))

    def candidates_for_mode(self, estimate: Any, least_shape: float) -> tuple[Array, Array]:
        """The mixture's density is costly, so it is found only at each threshold's best cell."""
        draws, heights = self._cells(estimate)
        vectors = draws.as_reported().vector.reshape(len(heights), -1, 2)
        allowed = (vectors[..., 1] >= least_shape) & (vectors[..., 0] > 0)
        best = jnp.where(allowed, heights.reshape(allowed.shape), -jnp.inf).argmax(1)
        vectors = vectors[jnp.arange(len(best)), best]
        return vectors, jax.vmap(lambda x: self.log_density(estimate, x))(vectors)

    def components(self, estimate: Any) -> Estimate:
        with working_precision(estimate) as precision:
            model, own = precision.adopt((estimate.kernel, self))
            method = Quadrature(estimate.estimator.points)
            each = with_mode(method, model, own.samples, own.grids, own.statuses)
            return precision.deliver(replace(each, minima=estimate.minima))

    def only(self, estimate: Any, index: int) -> Estimate:
        """Its scale is still referred to the lowest threshold."""
        with working_precision(estimate) as precision:
            xp = namespace(estimate)
            axis = np.ndim(estimate.status)
            part = jax.tree.map(
                lambda x: xp.take(x, np.array([index]), axis), precision.adopt(self)
            )
            model, sample = precision.adopt((estimate.kernel, estimate.sample))
            alone = with_mode(estimate.estimator, model, sample, part, part.statuses.max(-1))
            return precision.deliver(replace(alone, minima=estimate.minima))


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
    threshold, as s - xi (threshold - lowest). The other arguments are those of `posterior`.

    Args:
        values: independent peaks, with shape (..., n).
        thresholds: a list of two or more.
    """
    thresholds = as_numbers(thresholds, "thresholds")
    if thresholds.ndim != 1 or len(thresholds) < 2:
        raise ValueError(f"thresholds must be a list of two or more, not shape {thresholds.shape}")
    check_sample_axis(values, yearly=False)
    data = Data.read(values, 0.0, years, delta, None, None)
    model = chosen_model(GPD, prior, minima)
    return run_sharded(_aggregate, data, model, Aggregation(points), thresholds, minima)


def _aggregate(
    data: Data, model: Model, method: Aggregation, thresholds: Numeric, minima: bool
) -> Estimate:
    with working_precision(data, thresholds, model if is_traced(model) else None) as precision:
        data = jax.tree.map(precision.cast, data)
        xp = namespace(data)
        orientation = Orientation(minima)
        ordered = orientation.values(xp.sort(orientation.values(precision.cast(thresholds))))
        rows = xp.repeat(data.values[..., None, :], len(thresholds), axis=-2)
        delta = None
        if data.delta is not None:
            delta = (data.delta + xp.zeros_like(data.values))[..., None, :]
        years = data.years if np.ndim(data.years) == 0 else data.years[..., None]
        sample = trim(
            prepare(GPD, Data(rows, ordered, years, delta, None, None), minima, precision)
        )
        if not is_traced(sample) and sample.n.ndim == 1 and sample.n[-1] < least_size(GPD):
            raise ValueError(
                f"the threshold {ordered[-1]:g} leaves {sample.n[-1]:g} values, "
                f"and a GPD needs at least {least_size(GPD)}"
            )
        estimate = method.run(precision.adopt(model), sample)
        return precision.deliver(replace(estimate, minima=minima))
