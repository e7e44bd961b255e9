"""The lognormal distribution with three parameters."""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erf
from jaxtyping import Array, Float

from jaxev.distributions.base import Maxima
from jaxev.distributions.tail_index import TailIndexed
from jaxev.distributions.variates import StandardNormal
from jaxev.numerics.series import expm1_ratio
from jaxev.numerics.types import Numeric, Scalar, Theta

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


def _spread_and_skewness(sigma: Scalar) -> tuple[Scalar, Scalar]:
    """The L-scale over exp(sigma ** 2 / 2), and the L-skewness (Hosking and Wallis 1997)."""
    x = sigma / 2 * jnp.asarray(_NODES[16:], sigma.dtype)
    weights = jnp.asarray(_WEIGHTS[16:], sigma.dtype) * jnp.exp(-x * x)
    x_all = sigma / 4 * jnp.asarray(1 + _NODES, sigma.dtype)
    odd = jnp.asarray(_WEIGHTS, sigma.dtype) * jnp.exp(-(x_all**2)) * erf(x_all / math.sqrt(3))
    return weights.sum() / math.sqrt(math.pi), 1.5 * odd.sum() / weights.sum()


@dataclass(frozen=True, eq=False)
class Lognormal3(TailIndexed, Maxima):
    """x = loc + scale (exp(sigma t) - 1) / sigma for a standard normal t: the generalised normal.

    `loc` is the median, and `sigma` the deviation of the log of the distance from the bound. A
    negative `sigma` puts the bound above, and zero gives the normal. Hosking's k is -sigma.

    >>> round(float(Lognormal3(loc=100.0, scale=30.0, sigma=0.5).return_level(100)), 1)
    232.0
    """

    sigma: Numeric
    name = "lognormal3"
    variate = StandardNormal
    # The likelihood grows without bound as the support closes on a value, but only far beyond this.
    shape_range = prior_range = (-2.0, 2.0)
    shape_starts = (0.0, -1.0, 1.0)
    shape_nodes = (-2, -1.4, -0.9, -0.45, 0, 0.45, 0.9, 1.4, 2)

    @staticmethod
    def tail_index(shape: Numeric) -> Numeric:
        return 0 * shape

    @classmethod
    def ends_above(cls, shape: Numeric) -> Numeric:
        return shape < 0

    @classmethod
    def from_l_moments(cls, moments: Float[Array, "3"]) -> Theta:
        mean, spread, third = moments
        target = jnp.arctanh(third / spread)

        def refine(_: int, sigma: Scalar) -> Scalar:
            value, slope = jax.jvp(
                lambda x: jnp.arctanh(_spread_and_skewness(x)[1]), (sigma,), (jnp.ones_like(sigma),)
            )
            return sigma - (value - target) / slope

        sigma = jax.lax.fori_loop(0, 4, refine, 2.0466 * target / jnp.cbrt(1 + target**2 / 2))
        scale = spread * jnp.exp(-(sigma**2) / 2) / _spread_and_skewness(sigma)[0]
        return jnp.stack([mean - scale * sigma / 2 * expm1_ratio(sigma**2 / 2), scale, sigma])
