"""Threshold aggregation: Section 5.2 of Wada, Waseda and Jonathan (2016)."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp

from jaxev.distributions import GPD, Family
from jaxev.extremes.prepare import Data, prepare, trim, where_it_lies
from jaxev.extremes.sample import least_size
from jaxev.inference.posteriors.cloud import Cloud
from jaxev.inference.posteriors.fitting import build_density, screen_density, solve_on_grid
from jaxev.inference.posteriors.grid import GridPosterior
from jaxev.inference.posteriors.posterior import Posterior
from jaxev.models.priors import Prior
from jaxev.numerics.batching import batch_map
from jaxev.numerics.precision import as_numbers, is_traced, namespace, working_precision
from jaxev.numerics.sample_axis import check_sample_axis
from jaxev.numerics.types import Numeric, Scalar, Theta


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class AggregatePosterior(Posterior):
    """An even mixture of the posteriors at several thresholds.

    Its `scale` is referred to the lowest threshold. That can be negative for a heavy tail over a
    high threshold, so credible regions are of highest density in (scale, xi), with no log.
    `components` holds each threshold's own posterior, along one more batch axis.
    """

    components: GridPosterior

    @property
    def method(self) -> str:
        return "threshold aggregation"

    def _grid_axes(self) -> int:
        return 2

    def only(self, index: int) -> "AggregatePosterior":
        """The posterior at one threshold, counted from the lowest, with its scale still referred."""
        axis, xp = np.ndim(self.status), namespace(self)
        part = jax.tree.map(lambda x: xp.take(x, np.array([index]), axis), self.components)
        return AggregatePosterior(self.density, part.status.max(-1), part)

    def _log_density(self, theta: Theta) -> Scalar:
        def at_own_threshold(part: GridPosterior) -> Scalar:
            scale = theta[1] + theta[2] * (part.sample.threshold - theta[0])
            safe = jnp.where(scale > 0, scale, 1)
            value = part._log_density(jnp.stack([part.sample.threshold, safe, theta[2]]))
            return jnp.where(scale > 0, value - part.log_evidence - jnp.log(safe), -jnp.inf)

        return logsumexp(jax.vmap(at_own_threshold)(self.components))

    def _envelope_cloud(self) -> Cloud:
        """A level depends on its threshold too, so its region is one in (threshold, scale, xi)."""
        cloud, lowest = jax.vmap(GridPosterior._cloud)(self.components), self.sample.threshold
        loc, scale, xi = jnp.moveaxis(cloud.theta, -1, 0)
        referred = jnp.stack([jnp.full_like(loc, lowest), scale - xi * (loc - lowest), xi], -1)
        heights = cloud.log_density - self.components.log_evidence[:, None, None]
        return Cloud(cloud.theta, cloud.weight / len(loc), heights, cloud.rate, referred)

    def _cloud(self) -> Cloud:
        cloud = self._envelope_cloud()
        heights = batch_map(self._log_density, (cloud.parameters,), cloud.weight.shape, on_cpu=128)
        return cloud._replace(log_density=heights)


def aggregate_thresholds(
    values: Numeric,
    thresholds: Numeric,
    *,
    years: Numeric | None = None,
    delta: Numeric | None = None,
    minima: bool = False,
    prior: Prior | None = None,
    points: int | None = None,
) -> AggregatePosterior:
    """The GPD posterior when each of several thresholds is equally likely to be the right one.

    Each threshold uses its own exceedances and their rate. Its scale s is referred to the lowest
    threshold, as s - xi (threshold - lowest).
    """
    thresholds = as_numbers(thresholds, "thresholds")
    if thresholds.ndim != 1 or len(thresholds) < 2:
        raise ValueError(f"thresholds must be a list of two or more, not shape {thresholds.shape}")
    check_sample_axis(values, yearly=False)
    data = Data.read(values, 0.0, years, delta, None, None)
    return where_it_lies(_aggregate, data, GPD, thresholds, minima, prior, points)


def _aggregate(
    data: Data,
    _: Family,
    thresholds: Numeric,
    minima: bool,
    prior: Prior | None,
    points: int | None,
) -> AggregatePosterior:
    sign, delta = -1 if minima else 1, data.delta
    with working_precision(data, thresholds, prior if is_traced(prior) else None) as precision:
        data = jax.tree.map(precision.cast, data)
        xp = namespace(data)
        rows = xp.repeat(data.values[..., None, :], len(thresholds), axis=-2)
        if delta is not None:
            delta = (data.delta + xp.zeros_like(data.values))[..., None, :]
        years = data.years if np.ndim(data.years) == 0 else data.years[..., None]
        ordered = sign * xp.sort(sign * precision.cast(thresholds))
        sample = trim(
            prepare(GPD, Data(rows, ordered, years, delta, None, None), minima, precision)
        )
        if not is_traced(sample) and sample.n.ndim == 1 and sample.n[-1] < least_size(GPD):
            raise ValueError(
                f"the threshold {ordered[-1]:g} leaves {sample.n[-1]:g} values, "
                f"and a GPD needs at least {least_size(GPD)}"
            )
        density = build_density(GPD, sample, prior, minima, precision)
        parts = solve_on_grid(density, screen_density(density), points)
        lowest = jax.tree.map(lambda x: xp.take(x, 0, axis=sample.n.ndim - 1), density)
        return precision.deliver(AggregatePosterior(lowest, parts.status.max(-1), parts))
