"""Ratios that are 0/0 at zero, with values and derivatives of any order right through zero."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln

from jaxev.numerics.logarithm import log1p
from jaxev.numerics.types import Elementwise

_EULER = 0.5772156649015329
_ZETA_FROM_TWO = (
    1.6449340668482264,
    1.2020569031595942,
    1.0823232337111381,
    1.03692775514337,
    1.0173430619844492,
    1.008349277381923,
    1.0040773561979444,
    1.0020083928260821,
    1.000994575127818,
    1.0004941886041194,
    1.000246086553308,
)
_STIRLING_COEFFICIENTS = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)


class _Branches(NamedTuple):
    """An argument split between a series and a direct formula.

    Each branch gets a harmless value where the other applies, so that no NaN enters a gradient.
    """

    use_series: Elementwise
    small: Elementwise
    large: Elementwise
    terms: int


def _split_at_series_radius(a: Elementwise) -> _Branches:
    """Split an argument at the radius within which a short series is exact in its dtype."""
    if a.dtype == jnp.float64:
        radius = 0.03
        terms = 11
    else:
        radius = 0.15
        terms = 9
    use_series = jnp.abs(a) < radius
    return _Branches(use_series, jnp.where(use_series, a, 0), jnp.where(use_series, 1, a), terms)


def _polynomial(coefficients: Sequence[float], a: Elementwise) -> Elementwise:
    """Evaluate by Horner's rule. The constant term comes first."""
    total = jnp.full_like(a, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total * a + coefficient
    return total


def _over_argument(function: Callable[[Elementwise], Elementwise], a: Elementwise) -> Elementwise:
    """Return function(a) / a. This loses no digits near zero; only its derivatives need a series."""
    smallest = jnp.finfo(a.dtype).eps ** 2
    a = jnp.where(jnp.abs(a) < smallest, smallest, a)
    return function(a) / a


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _log1p_ratio(order: int, a: Elementwise) -> Elementwise:
    """Return the derivative of this order of log(1 + a) / a."""
    if order == 0:
        return _over_argument(log1p, a)
    use_series, small, large, terms = _split_at_series_radius(a)
    direct = _over_argument(log1p, a)
    for k in range(1, order + 1):
        log1p_derivative = math.factorial(k - 1) * (-1) ** (k - 1) / (1 + large) ** k
        direct = (log1p_derivative - k * direct) / large
    powers = range(order, order + terms)
    coefficients = [(-1) ** j * math.perm(j, order) / (j + 1) for j in powers]
    return jnp.where(use_series, _polynomial(coefficients, small), direct)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _expm1_ratio(order: int, a: Elementwise) -> Elementwise:
    """Return the derivative of this order of (exp(a) - 1) / a."""
    if order == 0:
        return _over_argument(jnp.expm1, a)
    use_series, small, large, terms = _split_at_series_radius(a)
    direct = _over_argument(jnp.expm1, a)
    for k in range(1, order + 1):
        direct = (jnp.exp(large) - k * direct) / large
    coefficients = [1 / (math.factorial(j) * (j + order + 1)) for j in range(terms)]
    return jnp.where(use_series, _polynomial(coefficients, small), direct)


def _next_order_jvp(
    ratio: Callable[[int, Elementwise], Elementwise],
    order: int,
    primals: tuple[Elementwise],
    tangents: tuple[Elementwise],
) -> tuple[Elementwise, Elementwise]:
    """Differentiate a ratio's derivative of one order by evaluating that of the next."""
    (a,) = primals
    (a_tangent,) = tangents
    return ratio(order, a), ratio(order + 1, a) * a_tangent


_log1p_ratio.defjvp(partial(_next_order_jvp, _log1p_ratio))
_expm1_ratio.defjvp(partial(_next_order_jvp, _expm1_ratio))


def log1p_ratio(a: Elementwise) -> Elementwise:
    """Return log(1 + a) / a, for a > -1."""
    return _log1p_ratio(0, jnp.asarray(a))


def log1p_ratio_derivatives(a: Elementwise) -> tuple[Elementwise, Elementwise, Elementwise]:
    """Return log(1 + a) / a and its first two derivatives, from one logarithm and one series."""
    use_series, small, large, terms = _split_at_series_radius(a)
    ratio = log1p_ratio(a)
    inverse = 1 / (1 + a)
    direct = (-inverse * inverse - 2 * (inverse - ratio) / large) / large
    coefficients = [(-1) ** j * j * (j - 1) / (j + 1) for j in range(2, 2 + terms)]
    curvature = jnp.where(use_series, _polynomial(coefficients, small), direct)
    return ratio, -(inverse * inverse + a * curvature) / 2, curvature


def log1p_remainder(a: Elementwise) -> Elementwise:
    """Return (a - log(1 + a)) / a ** 2, for a > -1."""
    return _log1p_ratio(1, jnp.asarray(a)) + 1 / (1 + a)


def expm1_ratio(a: Elementwise) -> Elementwise:
    """Return (exp(a) - 1) / a."""
    return _expm1_ratio(0, jnp.asarray(a))


def expm1_remainder(a: Elementwise) -> Elementwise:
    """Return (exp(a) - 1 - a) / a ** 2."""
    use_series = jnp.abs(a) < 0.3
    small = jnp.where(use_series, a, 0)
    large = jnp.where(use_series, 1, a)
    series = _polynomial([1 / math.factorial(j + 2) for j in range(13)], small)
    direct = (jnp.exp(large) - 1 - large) / large**2
    return jnp.where(use_series, series, direct)


def stirling_remainder(q: Elementwise) -> Elementwise:
    """Return log Gamma(1 / q) minus Stirling's approximation of it, for q >= 0."""
    use_series = q < 0.1
    small = jnp.where(use_series, q, 0)
    a = 1 / jnp.where(use_series, 1, q)
    direct = gammaln(a) - (a - 0.5) * jnp.log(a) + a - math.log(2 * math.pi) / 2
    series = small * _polynomial(_STIRLING_COEFFICIENTS, small * small)
    return jnp.where(use_series, series, direct)


def log_gamma_ratio(a: Elementwise) -> Elementwise:
    """Return log Gamma(1 - a) / a, for a < 1."""
    use_series, small, large, terms = _split_at_series_radius(a)
    # Gamma(1 - a) has a pole at the usual placeholder of 1.
    large = jnp.where(use_series, -1, large)
    coefficients = [_EULER] + [zeta / k for k, zeta in enumerate(_ZETA_FROM_TWO[:terms], start=2)]
    series = _polynomial(coefficients, small)
    direct = gammaln(1 - large) / large
    return jnp.where(use_series, series, direct)
