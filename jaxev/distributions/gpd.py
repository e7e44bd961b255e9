"""The generalised Pareto distribution."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.distributions.base import Peaks
from jaxev.distributions.scipy_bridge import frozen_parameters
from jaxev.distributions.tail_index import TailIndexed
from jaxev.numerics.types import Numeric, Scalar, Theta

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen


@dataclass(frozen=True, eq=False)
class GPD(TailIndexed, Peaks):
    """The generalised Pareto distribution, which is the limit for peaks over a threshold.

    1 - F(x) = (1 + xi (x - loc) / scale) ** (-1 / xi), with the sign of xi as in Coles (2001).
    At xi = 0 it is the exponential.

    Args:
        loc: The threshold, in the units of the data.
        scale: The scale, which is positive, in the units of the data.
        xi: The shape, or tail index: positive for a heavy tail, and negative for an upper bound.

    Example:
        >>> round(float(GPD(loc=4.0, scale=1.0, xi=-0.1).return_level(100, rate=2.0)), 3)
        8.113
    """

    xi: Numeric
    name = "gpd"

    @classmethod
    def from_l_moments(cls, moments: Float[Array, "3"]) -> Theta:
        """Return (0, scale, xi) from the L-moments of the excesses (Hosking and Wallis 1987)."""
        mean = moments[0]
        l_scale = moments[1]
        xi = 2 - mean / l_scale
        return jnp.stack([jnp.zeros_like(xi), mean * (1 - xi), xi])

    @classmethod
    def edge_fit(
        cls, mean: Scalar, through: tuple[Scalar, Scalar] | None = None
    ) -> tuple[Theta, Scalar]:
        """Return the best fit at xi = -1, where the excesses are uniform from 0 to the scale."""
        one = jnp.ones_like(mean)
        if through is None:
            scale = one
        else:
            level, t = through
            scale = level / -jnp.expm1(-t)
        theta = jnp.stack([0 * one, scale, -one])
        # The largest excess is 1, and must be in the support.
        mean_log_density = jnp.where(scale >= 1, -jnp.log(scale), -jnp.inf)
        return theta, mean_log_density

    def to_scipy(self) -> "rv_frozen":
        """Convert to a frozen `scipy.stats.genpareto`, whose shape is c = xi."""
        from scipy.stats import genpareto

        return genpareto(self.xi, loc=self.loc, scale=self.scale)

    @classmethod
    def from_scipy(cls, frozen: "rv_frozen") -> Self:
        """Convert from SciPy.

        Args:
            frozen: A frozen `scipy.stats.genpareto`, whose shape is c = xi.

        Returns:
            The same distribution.

        Raises:
            ValueError: If `frozen` is anything else.
        """
        return cls(*frozen_parameters(frozen, "genpareto"))
