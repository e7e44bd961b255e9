"""Summaries of one sample's posterior, from weighted points: grid cells or draws alike."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.distributions import Family
from jaxev.numerics.roots import differentiable_root
from jaxev.numerics.types import Scalar
from jaxev.numerics.weighted import WeightedCdf


class Cloud(NamedTuple):
    """Points in the data's units. A grid keeps its axes, so that neighbours can be found.

    `log_density` is that of (loc, log scale, shape), which defines the credible regions.
    `parameters` is `theta` as reported, which differs only where thresholds are aggregated.
    """

    theta: Float[Array, "*points 3"]
    weight: Float[Array, "*points"]
    log_density: Float[Array, "*points"]
    rate: Float[Array, "*points"]
    parameters: Float[Array, "*points 3"]

    def mean(self, values: Float[Array, "*points"]) -> Scalar:
        return jnp.where(self.weight > 0, self.weight * values, 0).sum()

    def cdf_of(self, values: Float[Array, "*points"]) -> WeightedCdf:
        return WeightedCdf.of(values.ravel(), self.weight.ravel())

    def apply(self, family: Family, function: Callable[..., Array]) -> Array:
        """`function(distribution, rate)` at every point, along one leading axis."""
        thetas, rates = self.theta.reshape(self.rate.size, -1), self.rate.ravel()
        return jax.vmap(lambda theta, rate: function(family.from_theta(theta), rate))(thetas, rates)

    def quantity(
        self, family: Family, parameter: str | None, period: Scalar
    ) -> Float[Array, "*points"]:
        """A parameter, or with None the return level."""
        if parameter is not None:
            return self.parameters[..., family.field_names().index(parameter)]
        return family.from_theta(self.theta).return_level(period, self.rate)

    def contour(self, level: Scalar) -> Scalar:
        """The log density on the border of the credible region."""
        return self.cdf_of(self.log_density).quantile(1 - level)

    def envelope(
        self, values: Float[Array, "*points"], level: Scalar, axes: int
    ) -> Float[Array, "2"]:
        """The range of `values` over the credible region, read between cells along the last `axes`."""
        height = jnp.where(jnp.isfinite(values), self.log_density - self.contour(level), -jnp.inf)
        found = [jnp.where(height >= 0, values, jnp.nan).ravel()]
        for axis in range(values.ndim - axes, values.ndim):
            h, v = jnp.moveaxis(height, axis, 0), jnp.moveaxis(values, axis, 0)
            crossed = ((h[:-1] >= 0) != (h[1:] >= 0)) & jnp.isfinite(h[:-1] + h[1:])
            on_border = v[:-1] + (v[1:] - v[:-1]) * h[:-1] / (h[:-1] - h[1:])
            found.append(jnp.where(crossed, on_border, jnp.nan).ravel())
        candidates = jnp.concatenate(found)
        return jnp.stack([jnp.nanmin(candidates), jnp.nanmax(candidates)])

    def events_over(self, family: Family, x: Scalar) -> Scalar:
        return self.mean(family.from_theta(self.theta).events_over(x, self.rate))

    def predictive_level(self, family: Family, period: Scalar) -> Scalar:
        """The level that is passed once in `period` years, averaged over the parameters."""
        levels = self.quantity(family, None, period)
        usable = self._replace(weight=jnp.where(jnp.isfinite(levels), self.weight, 0))
        # The root is sought outward from the level of the heaviest point.
        heaviest = usable.weight.ravel().argmax()
        centre, unit = levels.ravel()[heaviest], self.theta[..., 1].ravel()[heaviest]
        return differentiable_root(
            lambda given, x: jnp.log(given[1] * given[0].events_over(family, x)),
            (self, period),
            centre,
            unit,
        )
