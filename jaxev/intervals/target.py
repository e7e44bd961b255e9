"""The quantity that an interval is for."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.distributions import Family
from jaxev.numerics.types import Scalar, Theta


class Target(NamedTuple):
    """A parameter by name, or, with None, the return level."""

    family: Family
    parameter: str | None

    @property
    def place(self) -> int | None:
        """The parameter's place in (loc, scale, shape)."""
        return None if self.parameter is None else self.family.field_names().index(self.parameter)

    def value(self, theta: Theta, rate: Scalar, period: Scalar) -> Scalar:
        if self.place is not None:
            return theta[self.place]
        return self.family.from_theta(theta).return_level(period, rate)

    def values(self, theta: Theta, rate: Scalar, periods: Float[Array, " k"]) -> Float[Array, " k"]:
        return jax.vmap(self.value, (None, None, 0))(theta, rate, periods)

    def standard_errors(
        self,
        theta: Theta,
        covariance: Float[Array, "p p"],
        rate: Scalar,
        periods: Float[Array, " k"],
    ) -> Float[Array, " k"]:
        """By the delta method."""
        free = np.array(self.family.free_indices())
        slopes = jax.jacfwd(self.values)(theta, rate, periods)[:, free]
        return jnp.sqrt((slopes[:, :, None] * covariance[None] * slopes[:, None, :]).sum((1, 2)))
