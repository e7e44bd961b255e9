"""The fields that are smoothed, and how parameters and return levels follow from them."""

from dataclasses import dataclass
from statistics import NormalDist

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.distributions import Family
from jaxev.numerics.types import Scalar, Theta

Fields = Float[Array, " fields"]

_LIMIT_ITERATIONS = 4


@dataclass(frozen=True)
class Link:
    """The transformation between (loc, scale, shape) of an upper tail, and the fields.

    For peaks, loc is the level that is exceeded at a rate common to all sites, so that thresholds
    need not be smooth.

    Attributes:
        family: The distribution at each site. One with no shape has only two fields.
        ratio: Whether the fields are log loc, log(scale / loc) and the shape, as in an index-flood
            model. Otherwise they are loc, log scale and the shape.
    """

    family: Family
    ratio: bool

    @property
    def field_count(self) -> int:
        """The number of fields: 2 or 3."""
        return len(self.family.field_names())

    @property
    def has_shape(self) -> bool:
        """Whether there is a third field, for the shape."""
        return self.field_count > 2

    def fields(self, theta: Theta) -> Fields:
        """Convert (loc, scale, shape) to the fields."""
        loc, scale, shape = theta
        if self.ratio:
            return jnp.stack([jnp.log(loc), jnp.log(scale / loc), shape][: self.field_count])
        return jnp.stack([loc, jnp.log(scale), shape][: self.field_count])

    def theta(self, fields: Fields) -> Theta:
        """Convert the fields to (loc, scale, shape), with the shape held to the family's range."""
        if self.ratio:
            loc = jnp.exp(fields[0])
            scale = jnp.exp(fields[1]) * loc
        else:
            loc = fields[0]
            scale = jnp.exp(fields[1])
        if not self.has_shape:
            return jnp.stack([loc, scale, 0 * loc])
        return jnp.stack([loc, scale, jnp.clip(fields[2], *self.family.shape_range)])

    def shift_location(self, theta: Theta, variate: Scalar) -> Theta:
        """Move loc to the level with this reduced variate. For peaks, the tail stays the same."""
        loc, scale, shape = theta
        new_scale = scale
        if self.family.uses_threshold:
            new_scale = scale * jnp.exp(self.family.log_slope(variate, shape))
        new_loc = loc + scale * self.family.expand(variate, shape)
        return jnp.stack([new_loc, new_scale, shape])

    def level(self, fields: Fields, variate: Scalar) -> Scalar:
        """Return the level that has this reduced variate."""
        return self.shift_location(self.theta(fields), variate)[0]


def levels_with_limits(
    link: Link,
    confidence: float,
    mean: Fields,
    covariance: Float[Array, "fields fields"],
    variates: Float[Array, " periods"],
) -> Float[Array, "periods 3"]:
    """Return each level, with its lower and upper limits.

    As in a profile interval, the limits are the least and the greatest level over an ellipsoid of
    the fields, whose radius is the normal quantile of the `confidence`.
    """
    radius = NormalDist().inv_cdf((1 + confidence) / 2)
    signed_radii = jnp.array([0, -radius, radius], mean.dtype)

    def extreme_level(variate: Scalar, signed_radius: Scalar) -> Scalar:
        def to_extreme_of_tangent(_: int, fields: Fields) -> Fields:
            gradient = jax.grad(link.level)(fields, variate)
            direction = (covariance * gradient).sum(1)
            standard_error = jnp.sqrt((direction * gradient).sum())
            return mean + signed_radius * direction / standard_error

        fields = jax.lax.fori_loop(0, _LIMIT_ITERATIONS, to_extreme_of_tangent, mean)
        return link.level(fields, variate)

    over_radii = jax.vmap(extreme_level, (None, 0))
    return jax.vmap(over_radii, (0, None))(variates, signed_radii)
