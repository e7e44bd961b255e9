"""Logarithms, and the inverse of log1p, that a CPU can vectorise.

Before JAX 0.12, XLA calls the C library for each float64 log, which keeps a whole fused loop scalar.
These are plain arithmetic, good to a unit or two in the last place.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np

from jaxev.numerics.types import Elementwise

_ROOT_HALF_BITS = int(np.float64(0.5**0.5).view(np.int64))
_MANTISSA_BITS = 52
_LOG_TERMS = 10
_EXP_TERMS = 14


# Under `jit`, each series is traced once for a shape, and not at every use.
@jax.jit
def _log_of_sum(x: Elementwise, rounding_error: Elementwise | float) -> Elementwise:
    """Return log(x + rounding_error) in float64, where the second term is what rounding took from x."""
    # x = mantissa * 2 ** exponent, with the mantissa within a factor of root two of one.
    bits = jax.lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = jax.lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), jnp.float64)

    # log(mantissa) = 2 atanh(s), where |s| < 0.172.
    s = (mantissa - 1 + jnp.where(exponent == 0, rounding_error, 0)) / (mantissa + 1)
    series = jnp.full_like(s, 1 / (2 * _LOG_TERMS - 1))
    for k in range(_LOG_TERMS - 2, -1, -1):
        series = series * (s * s) + 1 / (2 * k + 1)
    value = exponent.astype(jnp.int32).astype(x.dtype) * math.log(2) + 2 * s * series

    is_positive = x > 0
    if_positive = jnp.where(x < jnp.inf, value, x)
    otherwise = jnp.where(x == 0, -jnp.inf, jnp.nan)
    return jnp.where(is_positive, if_positive, otherwise)


@jax.jit
def _expm1_by_series(a: Elementwise) -> Elementwise:
    """Return exp(a) - 1 in float64, by a series where the difference would lose digits."""
    series = jnp.full_like(a, 1 / math.factorial(_EXP_TERMS))
    for k in range(_EXP_TERMS - 1, 0, -1):
        series = series * a + 1 / math.factorial(k)
    return jnp.where(jnp.abs(a) < 0.5, a * series, jnp.exp(a) - 1)


def _builtin_is_slow(x: Elementwise) -> bool:
    """Whether XLA would call the C library for each element of this array."""
    return (
        x.dtype == jnp.float64 and jax.default_backend() == "cpu" and jax.__version_info__ < (0, 12)
    )


@jax.custom_jvp
def log(x: Elementwise) -> Elementwise:
    """Return the natural logarithm, as `jnp.log` does."""
    if not _builtin_is_slow(x):
        return jnp.log(x)
    return _log_of_sum(x, 0.0)


@jax.custom_jvp
def log1p(a: Elementwise) -> Elementwise:
    """Return log(1 + a), as `jnp.log1p` does."""
    if not _builtin_is_slow(a):
        return jnp.log1p(a)
    # The absolute value keeps the compiler from simplifying (1 + a) - 1 to a.
    return _log_of_sum(1 + a, a - (jnp.abs(1 + a) - 1))


@jax.custom_jvp
def expm1(a: Elementwise) -> Elementwise:
    """Return exp(a) - 1, as `jnp.expm1` does."""
    if not _builtin_is_slow(a):
        return jnp.expm1(a)
    return _expm1_by_series(a)


expm1.defjvps(lambda tangent, _, a: tangent * jnp.exp(a))
log.defjvps(lambda tangent, _, x: tangent / x)
log1p.defjvps(lambda tangent, _, a: tangent / (1 + a))
