"""The distribution of w = log(G b ** 2) / b, where G is gamma with shape 1 / b ** 2.

At b = 0 it is the standard normal. Its tails come from a fixed quadrature, so that they hold their
precision far out and have derivatives of any order in both arguments, right through b = 0. The
incomplete gamma function of JAX has neither property.

Changing the signs of both w and b swaps the tails, so only the upper tail is ever integrated.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr, ndtri
from jaxtyping import Array, Bool

from jaxev.numerics.series import expm1_ratio, expm1_remainder, stirling_remainder
from jaxev.numerics.types import Code, Elementwise, Flag

# Double-exponential quadrature over the positive half line.
_STEP = 0.125
_U = np.arange(-3.5, 4.3, _STEP)
_NODES = np.exp(_U - np.exp(-_U))
_WEIGHTS = _STEP * _NODES * (1 + np.exp(-_U))

_HALF_LOG_TWO_PI = math.log(2 * math.pi) / 2
_MAX_NEWTON_STEPS = 12


def log_density(w: Elementwise, b: Elementwise) -> Elementwise:
    """Return the log density at w."""
    return -w * w * expm1_remainder(b * w) - stirling_remainder(b * b) - _HALF_LOG_TWO_PI


def _nearer_side(w: Elementwise) -> Elementwise:
    """Return -1 where w is in the lower tail, and 1 where it is in the upper."""
    return jnp.where(w < 0, -1, 1).astype(w.dtype)


def _log_mills_ratio(w: Elementwise, b: Elementwise) -> Elementwise:
    """Return log(survival / density) at w, for w from slightly below zero upward."""
    # The first two derivatives of minus the log density.
    slope = w * expm1_ratio(b * w)
    curvature = jnp.exp(b * w)

    # The distance over which the density decays. It only scales the nodes, so needs no derivative.
    decay_rate = jnp.abs(slope) + jnp.sqrt(curvature) / (2 + 2 * jnp.abs(b))
    unit = jax.lax.stop_gradient(1 / decay_rate)
    unit = unit * jax.lax.stop_gradient(jnp.where(b > 0, 1 / (1 + b * unit), 1))

    node_shape = (-1,) + (1,) * w.ndim
    nodes = jnp.asarray(_NODES, w.dtype).reshape(node_shape)
    weights = jnp.asarray(_WEIGHTS, w.dtype).reshape(node_shape)
    s = nodes * unit[None]
    # The log density at w, minus that at w + s.
    drop = s * (slope[None] + curvature[None] * s * expm1_remainder(jnp.minimum(b[None] * s, 40)))
    return jnp.log(unit * (weights * jnp.exp(-drop)).sum(0))


def _ndtri_exp(log_p: Elementwise) -> Elementwise:
    """Return the standard normal quantile of exp(log_p).

    Two Newton steps polish the start, and also give the result its derivatives.
    """
    constant = jax.lax.stop_gradient(log_p)
    asymptotic = -jnp.sqrt(jnp.maximum(-2 * constant - jnp.log(-4 * math.pi * constant), 1))
    t = jnp.where(constant < -60, asymptotic, ndtri(jnp.exp(jnp.maximum(constant, -60))))
    for _ in range(2):
        log_cdf = log_ndtr(t, series_order=6)
        t = t - (log_cdf - log_p) * jnp.exp(log_cdf + t * t / 2 + _HALF_LOG_TWO_PI)
    return t


def log_tails(w: Elementwise, b: Elementwise) -> tuple[Elementwise, Elementwise]:
    """Return the log cdf and the log survival function at w."""
    w, b = jnp.broadcast_arrays(w, b)
    side = _nearer_side(w)
    nearer_tail = log_density(w, b) + _log_mills_ratio(side * w, side * b)
    other_tail = jnp.log1p(-jnp.exp(nearer_tail))
    log_cdf = jnp.where(w < 0, nearer_tail, other_tail)
    log_survival = jnp.where(w < 0, other_tail, nearer_tail)
    return log_cdf, log_survival


def to_normal(w: Elementwise, b: Elementwise) -> Elementwise:
    """Return the standard normal variate whose cdf equals that of w."""
    w, b = jnp.broadcast_arrays(w, b)
    side = _nearer_side(w)
    return -side * _ndtri_exp(log_density(w, b) + _log_mills_ratio(side * w, side * b))


def from_normal(t: Elementwise, b: Elementwise) -> Elementwise:
    """Return the w whose cdf equals that of the standard normal variate t."""
    t, b = jnp.broadcast_arrays(t, b)
    finite = jnp.isfinite(t)
    w = _from_finite_normal(jnp.where(finite, t, 0), b)
    return jnp.where(finite, w, t)


def _approximate_from_normal(t: Elementwise, b: Elementwise) -> Elementwise:
    """Approximate w as Wilson and Hilferty (1931) do, or by the power law that holds near G = 0."""
    cube_root = 1 - b * b / 9 + b * t / 3
    safe_cube_root = jnp.maximum(cube_root, 1e-3)
    nearly_normal = jnp.abs(b) < 1e-3
    inverse_b = 1 / jnp.where(nearly_normal, 1, b)

    # Each of these approximates b * w.
    log_lower_tail = log_ndtr(jnp.sign(b) * t) + stirling_remainder(b * b) + _HALF_LOG_TWO_PI
    power_law = b * b * (log_lower_tail - jnp.log(jnp.abs(b))) - 1
    # The penalty rules the cube root out where it is near zero or negative.
    wilson_hilferty = 3 * jnp.log(safe_cube_root) - 99 * (cube_root < 0.01)
    return jnp.where(nearly_normal, t, inverse_b * jnp.maximum(wilson_hilferty, power_law))


def _newton_step(w: Elementwise, t: Elementwise, b: Elementwise) -> Elementwise:
    """Improve w by a Newton step on the log of its nearer tail, which is concave."""
    side = _nearer_side(w)
    log_mills = _log_mills_ratio(side * w, side * b)
    residual = log_density(w, b) + log_mills - log_ndtr(-side * t, series_order=6)
    return w + side * residual * jnp.exp(log_mills)


class _InversionState(NamedTuple):
    w: Elementwise
    is_changing: Bool[Array, "..."]
    iteration: int | Code


@jax.custom_jvp
def _from_finite_normal(t: Elementwise, b: Elementwise) -> Elementwise:
    """Invert `to_normal` by Newton's method. Its derivatives are implicit."""
    start = _approximate_from_normal(t, b)
    tolerance = jnp.finfo(t.dtype).eps ** 0.55

    def iterate(state: _InversionState) -> _InversionState:
        w = _newton_step(state.w, t, b)
        is_changing = jnp.abs(w - state.w) > tolerance * (1 + jnp.abs(w))
        return _InversionState(w, is_changing, state.iteration + 1)

    def should_continue(state: _InversionState) -> Flag:
        return state.is_changing.any() & (state.iteration < _MAX_NEWTON_STEPS)

    initial = _InversionState(start, is_changing=jnp.ones(start.shape, bool), iteration=0)
    return jax.lax.while_loop(should_continue, iterate, initial).w


@_from_finite_normal.defjvp
def _from_finite_normal_jvp(
    primals: tuple[Elementwise, Elementwise], tangents: tuple[Elementwise, Elementwise]
) -> tuple[Elementwise, Elementwise]:
    t, b = primals
    t_tangent, b_tangent = tangents
    w = _from_finite_normal(t, b)
    side = _nearer_side(w)

    def log_tail_and_mills(b: Elementwise) -> tuple[Elementwise, Elementwise]:
        log_mills = _log_mills_ratio(side * w, side * b)
        return log_density(w, b) + log_mills, log_mills

    _, log_tail_by_b, log_mills = jax.jvp(
        log_tail_and_mills, (b,), (jnp.ones_like(b),), has_aux=True
    )
    w_by_t = jnp.exp(-t * t / 2 - _HALF_LOG_TWO_PI - log_density(w, b))
    return w, w_by_t * t_tangent + side * log_tail_by_b * jnp.exp(log_mills) * b_tangent
