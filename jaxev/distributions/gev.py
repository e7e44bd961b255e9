"""The generalised extreme value distribution."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.distributions.base import Maxima
from jaxev.distributions.scipy_bridge import frozen_parameters
from jaxev.distributions.tail_index import TailIndexed
from jaxev.numerics.series import expm1_ratio, log_gamma_ratio
from jaxev.numerics.types import Numeric, Scalar, Theta

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen

_LOG2 = math.log(2)
_LOG3 = math.log(3)


@dataclass(frozen=True, eq=False)
class GEV(TailIndexed, Maxima):
    """The generalised extreme value distribution, which is the limit for block maxima.

    F(x) = exp(-(1 + xi (x - loc) / scale) ** (-1 / xi)), with the sign of xi as in Coles (2001).
    At xi = 0 it is the Gumbel.

    Args:
        loc: The location, in the units of the data.
        scale: The scale, which is positive, in the units of the data.
        xi: The shape, or tail index: positive for a heavy tail, and negative for an upper bound.

    Example:
        >>> round(float(GEV(loc=5.53, scale=0.89, xi=-0.16).return_level(100)), 3)
        8.428
    """

    xi: Numeric
    name = "gev"

    @classmethod
    def from_l_moments(cls, moments: Float[Array, "3"]) -> Theta:
        """Return (loc, scale, xi) from three L-moments, as in Hosking, Wallis and Wood (1985).

        Their approximation of xi is refined to rounding by Newton's method.
        """
        mean, l_scale, l3 = moments
        # (3^xi - 1) / (2^xi - 1) - 1, whose log is close to linear in xi.
        target = (1 + l3 / l_scale) / 2

        def residual(xi: Scalar) -> Scalar:
            ratio = (_LOG3 - _LOG2) * expm1_ratio(xi * (_LOG3 - _LOG2)) / expm1_ratio(-xi * _LOG2)
            return jnp.log(ratio / (_LOG2 * target))

        def newton_step(_: int, xi: Scalar) -> Scalar:
            value, slope = jax.jvp(residual, (xi,), (jnp.ones_like(xi),))
            return xi - value / slope

        c = 1 / (1 + target) - _LOG2 / _LOG3
        approximate_xi = -7.859 * c - 2.9554 * c**2
        xi = jax.lax.fori_loop(0, 3, newton_step, approximate_xi)
        log_gamma = log_gamma_ratio(xi)
        scale = l_scale * jnp.exp(-xi * log_gamma) / (_LOG2 * expm1_ratio(xi * _LOG2))
        loc = mean - scale * log_gamma * expm1_ratio(xi * log_gamma)
        return jnp.stack([loc, scale, xi])

    @classmethod
    def edge_fit(
        cls, mean: Scalar, through: tuple[Scalar, Scalar] | None = None
    ) -> tuple[Theta, Scalar]:
        """Return the best fit at xi = -1, where the distance below the end point is exponential."""
        if through is None:
            end_point = jnp.ones_like(mean)
            scale = 1 - mean
        else:
            level, t = through
            scales_below_end = jnp.exp(-t)
            # The second bound keeps the largest value, which is 1, in the support.
            scale = jnp.maximum(level - mean, (1 - level) / scales_below_end)
            end_point = level + scale * scales_below_end
        theta = jnp.stack([end_point - scale, scale, -jnp.ones_like(mean)])
        mean_log_density = -jnp.log(scale) - (end_point - mean) / scale
        return theta, mean_log_density

    def to_scipy(self) -> "rv_frozen":
        """Convert to a frozen `scipy.stats.genextreme`, whose shape is c = -xi."""
        from scipy.stats import genextreme

        return genextreme(-self.xi, loc=self.loc, scale=self.scale)

    @classmethod
    def from_scipy(cls, frozen: "rv_frozen") -> Self:
        """Convert from SciPy.

        Args:
            frozen: A frozen `scipy.stats.genextreme`, whose shape is c = -xi.

        Returns:
            The same distribution.

        Raises:
            ValueError: If `frozen` is anything else.
        """
        loc, scale, c = frozen_parameters(frozen, "genextreme")
        return cls(loc, scale, -c)
