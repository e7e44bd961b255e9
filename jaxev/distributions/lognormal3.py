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


def _mean_gaussian(sigma: Scalar) -> Scalar:
    """Return the mean of exp(-x ** 2) for x from 0 to sigma / 2."""
    # The integrand is even, so the positive half of the nodes will do.
    x = sigma / 2 * jnp.asarray(_NODES[16:], sigma.dtype)
    return (jnp.asarray(_WEIGHTS[16:], sigma.dtype) * jnp.exp(-x * x)).sum()


def _reduced_l_scale(sigma: Scalar) -> Scalar:
    """Return the L-scale over scale * exp(sigma ** 2 / 2) (Hosking and Wallis 1997)."""
    return _mean_gaussian(sigma) / math.sqrt(math.pi)


def _l_skewness(sigma: Scalar) -> Scalar:
    """Return the L-skewness (Hosking and Wallis 1997)."""
    denominator = _mean_gaussian(sigma)
    x = sigma / 4 * jnp.asarray(1 + _NODES, sigma.dtype)
    terms = jnp.asarray(_WEIGHTS, sigma.dtype) * jnp.exp(-(x**2)) * erf(x / math.sqrt(3))
    return 1.5 * terms.sum() / denominator


@dataclass(frozen=True, eq=False)
class Lognormal3(TailIndexed, Maxima):
    """The lognormal distribution with three parameters, also called the generalised normal.

    x = loc + scale (exp(sigma t) - 1) / sigma for a standard normal t (Hosking and Wallis 1997,
    whose k is -sigma).

    Args:
        loc: The median, in the units of the data.
        scale: The scale, which is positive, in the units of the data.
        sigma: The standard deviation of the log of the distance from the bound. A negative value
            puts the bound above, and zero gives the normal.

    Example:
        >>> round(float(Lognormal3(loc=100.0, scale=30.0, sigma=0.5).return_level(100)), 1)
        232.0
    """

    sigma: Numeric
    name = "lognormal3"
    variate = StandardNormal
    # The likelihood grows without bound as the support closes on a value, but only far beyond this.
    shape_range = (-2.0, 2.0)
    prior_range = shape_range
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
        """Return (loc, scale, sigma) from three L-moments, by Newton's method on the L-skewness."""
        mean, l_scale, l3 = moments
        target = jnp.arctanh(l3 / l_scale)

        def arctanh_l_skewness(sigma: Scalar) -> Scalar:
            return jnp.arctanh(_l_skewness(sigma))

        def newton_step(_: int, sigma: Scalar) -> Scalar:
            value, slope = jax.jvp(arctanh_l_skewness, (sigma,), (jnp.ones_like(sigma),))
            return sigma - (value - target) / slope

        approximate_sigma = 2.0466 * target / jnp.cbrt(1 + target**2 / 2)
        sigma = jax.lax.fori_loop(0, 4, newton_step, approximate_sigma)
        scale = l_scale * jnp.exp(-(sigma**2) / 2) / _reduced_l_scale(sigma)
        loc = mean - scale * sigma / 2 * expm1_ratio(sigma**2 / 2)
        return jnp.stack([loc, scale, sigma])
