"""The extremes of each cell of direction and season, over which rates of exceedance are summed."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.distributions import Family
from jaxev.numerics.types import Scalar

Share = Float[Array, " cells"]


class Climate(NamedTuple):
    """In each cell, the distribution of the extremes and how many there are in a year."""

    theta: Float[Array, "*draws cells 3"]
    events: Float[Array, "*draws cells"]

    def hazard(self, family: Family, x: Scalar) -> Float[Array, "*draws cells"]:
        """Minus the log chance that a year passes with nothing over x in the cell."""
        model = family.from_theta(self.theta)
        # The cap stands for certainty, and keeps 0 * inf out of the sums.
        each = model.survival(x) if family.uses_threshold else jnp.minimum(-model.log_cdf(x), 1e30)
        return self.events * each

    def typical(self, share: Share) -> tuple[Scalar, Scalar]:
        """A level and a scale from which to look for a root."""
        weight = self.events * jnp.broadcast_to(share, self.events.shape)
        loc, scale = ((weight * self.theta[..., i]).sum() / weight.sum() for i in range(2))
        return loc + 3 * scale, scale
