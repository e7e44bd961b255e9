"""The extremes of each cell of direction and season, over which rates of exceedance are summed."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.distributions import Family
from jaxev.numerics.types import Scalar

Share = Float[Array, " cells"]


class Climate(NamedTuple):
    """The distribution and the rate of the extremes in each cell.

    Attributes:
        theta: The family's (loc, scale, shape).
        events: The mean number of extremes a year.
    """

    theta: Float[Array, "*draws cells 3"]
    events: Float[Array, "*draws cells"]

    def hazard(self, family: Family, x: Scalar) -> Float[Array, "*draws cells"]:
        """Return minus the log probability that x is not exceeded in a year, in each cell."""
        distribution = family.from_theta(self.theta)
        if family.uses_threshold:
            return self.events * distribution.survival(x)
        # The cap stands for certainty, and keeps 0 * inf out of the sums.
        return self.events * jnp.minimum(-distribution.log_cdf(x), 1e30)

    def typical(self, share: Share) -> tuple[Scalar, Scalar]:
        """Return a level and a scale from which to search for a return level."""
        weight = self.events * jnp.broadcast_to(share, self.events.shape)
        mean_loc = (weight * self.theta[..., 0]).sum() / weight.sum()
        mean_scale = (weight * self.theta[..., 1]).sum() / weight.sum()
        return mean_loc + 3 * mean_scale, mean_scale
