"""The generalised extreme value distribution."""

import math
from dataclasses import dataclass
from typing import Any, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.distributions.base import Maxima
from jaxev.distributions.scipy_bridge import frozen_parameters
from jaxev.distributions.tail_index import TailIndexed
from jaxev.numerics.series import expm1_ratio, log_gamma_ratio
from jaxev.numerics.types import Numeric, Scalar, Theta

_LOG2, _LOG3 = math.log(2), math.log(3)


@dataclass(frozen=True, eq=False)
class GEV(TailIndexed, Maxima):
    """F(x) = exp(-(1 + xi (x - loc) / scale) ** (-1 / xi)), the limit law of block maxima.

    >>> round(float(GEV(loc=5.53, scale=0.89, xi=-0.16).return_level(100)), 3)
    8.428
    """

    xi: Numeric
    name = "gev"

    @classmethod
    def from_l_moments(cls, moments: Float[Array, "3"]) -> Theta:
        """Hosking, Wallis and Wood (1985), with their approximation of xi refined to rounding."""
        mean, spread, third = moments
        # (3^xi - 1) / (2^xi - 1) - 1, whose log is close to linear in xi.
        target = (1 + third / spread) / 2

        def mismatch(xi: Scalar) -> Scalar:
            ratio = (_LOG3 - _LOG2) * expm1_ratio(xi * (_LOG3 - _LOG2)) / expm1_ratio(-xi * _LOG2)
            return jnp.log(ratio / (_LOG2 * target))

        def refine(_: int, xi: Scalar) -> Scalar:
            value, slope = jax.jvp(mismatch, (xi,), (jnp.ones_like(xi),))
            return xi - value / slope

        c = 1 / (1 + target) - _LOG2 / _LOG3
        xi = jax.lax.fori_loop(0, 3, refine, -7.859 * c - 2.9554 * c**2)
        log_gamma = log_gamma_ratio(xi)
        scale = spread * jnp.exp(-xi * log_gamma) / (_LOG2 * expm1_ratio(xi * _LOG2))
        return jnp.stack([mean - scale * log_gamma * expm1_ratio(xi * log_gamma), scale, xi])

    @classmethod
    def edge_fit(
        cls, mean: Scalar, through: tuple[Scalar, Scalar] | None = None
    ) -> tuple[Theta, Scalar]:
        # At xi = -1 the distance below the end point is exponential.
        if through is None:
            end, scale = jnp.ones_like(mean), 1 - mean
        else:
            level, rate = through[0], jnp.exp(-through[1])
            scale = jnp.maximum(level - mean, (1 - level) / rate)
            end = level + scale * rate
        theta = jnp.stack([end - scale, scale, -jnp.ones_like(mean)])
        return theta, -jnp.log(scale) - (end - mean) / scale

    def to_scipy(self) -> Any:
        """The same distribution as `scipy.stats.genextreme`, whose shape is c = -xi."""
        from scipy.stats import genextreme

        return genextreme(-self.xi, loc=self.loc, scale=self.scale)

    @classmethod
    def from_scipy(cls, frozen: Any) -> Self:
        """The same distribution as a frozen `scipy.stats.genextreme`."""
        loc, scale, c = frozen_parameters(frozen, "genextreme")
        return cls(loc, scale, -c)
