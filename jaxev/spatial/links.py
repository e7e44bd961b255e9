"""The fields that are smoothed, and how return levels follow from them."""

from dataclasses import dataclass
from statistics import NormalDist

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.distributions import Family
from jaxev.numerics.types import Scalar, Theta

Fields = Float[Array, " fields"]


@dataclass(frozen=True)
class Link:
    """Between (loc, scale, shape) of an upper tail, and the fields.

    With `ratio` these are log loc, log(scale / loc) and the shape, as in an index-flood model. Else
    they are loc, log scale and the shape. For peaks, loc is the level that is passed at a rate
    common to all sites, so that thresholds need not be smooth.
    """

    family: Family
    ratio: bool

    @property
    def count(self) -> int:
        return len(self.family.field_names())

    def fields(self, theta: Theta) -> Fields:
        loc, scale, shape = theta
        found = (jnp.log(loc), jnp.log(scale / loc)) if self.ratio else (loc, jnp.log(scale))
        return jnp.stack([*found, shape][: self.count])

    def theta(self, fields: Fields) -> Theta:
        loc = jnp.exp(fields[0]) if self.ratio else fields[0]
        scale = jnp.exp(fields[1]) * (loc if self.ratio else 1)
        shape = jnp.clip(fields[2], *self.family.shape_range) if self.count > 2 else 0 * loc
        return jnp.stack([loc, scale, shape])

    def moved(self, theta: Theta, t: Scalar) -> Theta:
        """The same tail, over the level whose variate is t."""
        loc, scale, shape = theta
        slope = jnp.exp(self.family.log_slope(t, shape)) if self.family.uses_threshold else 1
        return jnp.stack([loc + scale * self.family.expand(t, shape), scale * slope, shape])

    def level(self, fields: Fields, t: Scalar) -> Scalar:
        return self.moved(self.theta(fields), t)[0]


def levels_with_limits(
    link: Link, level: float, mean: Fields, covariance: Array, variates: Float[Array, " periods"]
) -> Float[Array, "periods 3"]:
    """Each level, and its least and largest over the ellipsoid of the fields, as in a profile."""
    radius = NormalDist().inv_cdf((1 + level) / 2)

    def furthest(t: Scalar, reach: Scalar) -> Scalar:
        def step(_: int, at: Fields) -> Fields:
            slope = jax.grad(link.level)(at, t)
            way = (covariance * slope).sum(1)
            return mean + reach * way / jnp.sqrt((way * slope).sum())

        return link.level(jax.lax.fori_loop(0, 4, step, mean), t)

    reaches = jnp.array([0, -radius, radius], mean.dtype)
    return jax.vmap(lambda t: jax.vmap(lambda reach: furthest(t, reach))(reaches))(variates)
