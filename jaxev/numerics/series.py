"""Ratios that are 0/0 at zero, with values and derivatives of any order right through zero."""

import math
from collections.abc import Callable, Sequence
from functools import partial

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


def _split_at_series_radius(a: Elementwise) -> tuple[Elementwise, Elementwise, Elementwise, int]:
    """Where the series applies, an argument safe for each branch, and the number of terms."""
    radius, terms = (0.03, 11) if a.dtype == jnp.float64 else (0.15, 9)
    near = jnp.abs(a) < radius
    return near, jnp.where(near, a, 0), jnp.where(near, 1, a), terms


def _polynomial(coefficients: Sequence[float], a: Elementwise) -> Elementwise:
    total = jnp.full_like(a, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total * a + coefficient
    return total


def _over_argument(function: Callable[[Elementwise], Elementwise], a: Elementwise) -> Elementwise:
    """The values lose no digits near zero; only their derivatives need a series."""
    least = jnp.finfo(a.dtype).eps ** 2
    a = jnp.where(jnp.abs(a) < least, least, a)
    return function(a) / a


def _log1p_series(order: int, a: Elementwise, terms: int) -> Elementwise:
    powers = range(order, order + terms)
    return _polynomial([(-1) ** j * math.perm(j, order) / (j + 1) for j in powers], a)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _log1p_ratio(order: int, a: Elementwise) -> Elementwise:
    if order == 0:
        return _over_argument(log1p, a)
    near, small, large, terms = _split_at_series_radius(a)
    direct = _over_argument(log1p, a)
    for k in range(1, order + 1):
        direct = (math.factorial(k - 1) * (-1) ** (k - 1) / (1 + large) ** k - k * direct) / large
    return jnp.where(near, _log1p_series(order, small, terms), direct)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _expm1_ratio(order: int, a: Elementwise) -> Elementwise:
    if order == 0:
        return _over_argument(jnp.expm1, a)
    near, small, large, terms = _split_at_series_radius(a)
    direct = _over_argument(jnp.expm1, a)
    for k in range(1, order + 1):
        direct = (jnp.exp(large) - k * direct) / large
    series = _polynomial([1 / (math.factorial(j) * (j + order + 1)) for j in range(terms)], small)
    return jnp.where(near, series, direct)


for _ratio in (_log1p_ratio, _expm1_ratio):
    _ratio.defjvp(lambda order, a, da, f=_ratio: (f(order, *a), f(order + 1, *a) * da[0]))


def log1p_ratio(a: Elementwise) -> Elementwise:
    """log(1 + a) / a, for a > -1."""
    return _log1p_ratio(0, jnp.asarray(a))


def log1p_remainder(a: Elementwise) -> Elementwise:
    """(a - log(1 + a)) / a ** 2, for a > -1."""
    return _log1p_ratio(1, jnp.asarray(a)) + 1 / (1 + a)


def expm1_ratio(a: Elementwise) -> Elementwise:
    """(exp(a) - 1) / a."""
    return _expm1_ratio(0, jnp.asarray(a))


def expm1_remainder(a: Elementwise) -> Elementwise:
    """(exp(a) - 1 - a) / a ** 2."""
    near = jnp.abs(a) < 0.3
    small, large = jnp.where(near, a, 0), jnp.where(near, 1, a)
    series = _polynomial([1 / math.factorial(j + 2) for j in range(13)], small)
    return jnp.where(near, series, (jnp.exp(large) - 1 - large) / large**2)


def stirling_remainder(q: Elementwise) -> Elementwise:
    """log Gamma(1 / q), less Stirling's approximation of it, for q from 0 up."""
    near = q < 0.1
    small, a = jnp.where(near, q, 0), 1 / jnp.where(near, 1, q)
    terms = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)
    direct = gammaln(a) - (a - 0.5) * jnp.log(a) + a - math.log(2 * math.pi) / 2
    return jnp.where(near, small * _polynomial(terms, small * small), direct)


def log_gamma_ratio(a: Elementwise) -> Elementwise:
    """log Gamma(1 - a) / a, for a < 1."""
    near, small, large, terms = _split_at_series_radius(a)
    coefficients = [_EULER] + [zeta / k for k, zeta in enumerate(_ZETA_FROM_TWO[:terms], start=2)]
    large = jnp.where(near, -1, large)
    return jnp.where(near, _polynomial(coefficients, small), gammaln(1 - large) / large)
