"""The generalised Pareto distribution."""

from dataclasses import dataclass
from typing import Any, Self

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.distributions.base import Peaks
from jaxev.distributions.scipy_bridge import frozen_parameters
from jaxev.distributions.tail_index import TailIndexed
from jaxev.numerics.types import Numeric, Scalar, Theta


@dataclass(frozen=True, eq=False)
class GPD(TailIndexed, Peaks):
    """1 - F(x) = (1 + xi (x - loc) / scale) ** (-1 / xi), the limit law of peaks over `loc`.

    >>> round(float(GPD(loc=4.0, scale=1.0, xi=-0.1).return_level(100, rate=2.0)), 3)
    8.113
    """

    xi: Numeric
    name = "gpd"

    @classmethod
    def from_l_moments(cls, moments: Float[Array, "3"]) -> Theta:
        """Hosking and Wallis (1987)."""
        xi = 2 - moments[0] / moments[1]
        return jnp.stack([jnp.zeros_like(xi), moments[0] * (1 - xi), xi])

    @classmethod
    def edge_fit(
        cls, mean: Scalar, through: tuple[Scalar, Scalar] | None = None
    ) -> tuple[Theta, Scalar]:
        # At xi = -1 the excesses are uniform.
        one = jnp.ones_like(mean)
        scale = one if through is None else through[0] / -jnp.expm1(-through[1])
        return jnp.stack([0 * one, scale, -one]), jnp.where(scale >= 1, -jnp.log(scale), -jnp.inf)

    def to_scipy(self) -> Any:
        """The same distribution as `scipy.stats.genpareto`, whose shape is c = xi."""
        from scipy.stats import genpareto

        return genpareto(self.xi, loc=self.loc, scale=self.scale)

    @classmethod
    def from_scipy(cls, frozen: Any) -> Self:
        """The same distribution as a frozen `scipy.stats.genpareto`."""
        return cls(*frozen_parameters(frozen, "genpareto"))
