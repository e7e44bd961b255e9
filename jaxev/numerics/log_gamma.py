"""The law of w = log(G b ** 2) / b, where G is gamma with shape 1 / b ** 2. At b = 0 it is normal.

Its tails come from a fixed quadrature, so that they hold their precision far out and have
derivatives of any order in both arguments, right through b = 0. The incomplete gamma function
of JAX has neither property.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr, ndtri

from jaxev.numerics.series import expm1_ratio, expm1_remainder, stirling_remainder
from jaxev.numerics.types import Elementwise

_STEP = 0.125
_U = np.arange(-3.5, 4.3, _STEP)
_NODES = np.exp(_U - np.exp(-_U))
_WEIGHTS = _STEP * _NODES * (1 + np.exp(-_U))
_HALF_LOG_TWO_PI = math.log(2 * math.pi) / 2
_NEWTON_STEPS = 12


def log_density(w: Elementwise, b: Elementwise) -> Elementwise:
    return -w * w * expm1_remainder(b * w) - stirling_remainder(b * b) - _HALF_LOG_TWO_PI


def _log_mills(w: Elementwise, b: Elementwise) -> Elementwise:
    """The log of the chance above w over the density at w, for w from a little under zero up."""
    slope, curvature = w * expm1_ratio(b * w), jnp.exp(b * w)
    unit = jax.lax.stop_gradient(1 / (jnp.abs(slope) + jnp.sqrt(curvature) / (2 + 2 * jnp.abs(b))))
    unit = unit * jax.lax.stop_gradient(jnp.where(b > 0, 1 / (1 + b * unit), 1))
    nodes, weights = (
        jnp.asarray(x, w.dtype).reshape(-1, *[1] * w.ndim) for x in (_NODES, _WEIGHTS)
    )
    s = nodes * unit[None]
    drop = s * (slope[None] + curvature[None] * s * expm1_remainder(jnp.minimum(b[None] * s, 40)))
    return jnp.log(unit * (weights * jnp.exp(-drop)).sum(0))


def _ndtri_exp(y: Elementwise) -> Elementwise:
    """The normal variate with this log of its cdf, and its derivatives."""
    held = jax.lax.stop_gradient(y)
    far = -jnp.sqrt(jnp.maximum(-2 * held - jnp.log(-4 * math.pi * held), 1))
    t = jnp.where(held < -60, far, ndtri(jnp.exp(jnp.maximum(held, -60))))
    for _ in range(2):
        now = log_ndtr(t, series_order=6)
        t = t - (now - y) * jnp.exp(now + t * t / 2 + _HALF_LOG_TWO_PI)
    return t


def log_tails(w: Elementwise, b: Elementwise) -> tuple[Elementwise, Elementwise]:
    """The logs of the chances below and above w."""
    w, b = jnp.broadcast_arrays(w, b)
    side = jnp.where(w < 0, -1, 1).astype(w.dtype)
    near = log_density(w, b) + _log_mills(side * w, side * b)
    rest = jnp.log1p(-jnp.exp(near))
    return jnp.where(w < 0, near, rest), jnp.where(w < 0, rest, near)


def to_normal(w: Elementwise, b: Elementwise) -> Elementwise:
    """The standard normal variate with the same cdf."""
    w, b = jnp.broadcast_arrays(w, b)
    side = jnp.where(w < 0, -1, 1).astype(w.dtype)
    return -side * _ndtri_exp(log_density(w, b) + _log_mills(side * w, side * b))


def _newton_step(w: Elementwise, t: Elementwise, b: Elementwise) -> Elementwise:
    """On the log of the nearer tail, which is concave."""
    side = jnp.where(w < 0, -1, 1).astype(w.dtype)
    mills = _log_mills(side * w, side * b)
    miss = log_density(w, b) + mills - log_ndtr(-side * t, series_order=6)
    return w + side * miss * jnp.exp(mills)


@jax.custom_jvp
def _from_normal(t: Elementwise, b: Elementwise) -> Elementwise:
    # The start is that of Wilson and Hilferty, or the power law that holds next to the bound.
    cube_root = 1 - b * b / 9 + b * t / 3
    inside = jnp.maximum(cube_root, 1e-3)
    near_zero = jnp.abs(b) < 1e-3
    per = 1 / jnp.where(near_zero, 1, b)
    lower = log_ndtr(jnp.sign(b) * t) + stirling_remainder(b * b) + _HALF_LOG_TWO_PI
    power = b * b * (lower - jnp.log(jnp.abs(b))) - 1
    w = jnp.where(
        near_zero, t, per * jnp.maximum(3 * jnp.log(inside) - 99 * (cube_root < 0.01), power)
    )
    tolerance = jnp.finfo(t.dtype).eps ** 0.55

    def step(state: tuple) -> tuple:
        new = _newton_step(state[0], t, b)
        return new, jnp.abs(new - state[0]) > tolerance * (1 + jnp.abs(new)), state[2] + 1

    start = w, jnp.ones(w.shape, bool), 0
    return jax.lax.while_loop(lambda x: x[1].any() & (x[2] < _NEWTON_STEPS), step, start)[0]


@_from_normal.defjvp
def _implicit_rule(primals: tuple, tangents: tuple) -> tuple[Elementwise, Elementwise]:
    (t, b), w = primals, _from_normal(*primals)
    side = jnp.where(w < 0, -1, 1).astype(w.dtype)

    def tail(b: Elementwise) -> tuple[Elementwise, Elementwise]:
        mills = _log_mills(side * w, side * b)
        return log_density(w, b) + mills, mills

    _, by_b, mills = jax.jvp(tail, (b,), (jnp.ones_like(b),), has_aux=True)
    by_t = jnp.exp(-t * t / 2 - _HALF_LOG_TWO_PI - log_density(w, b))
    return w, by_t * tangents[0] + side * by_b * jnp.exp(mills) * tangents[1]


def from_normal(t: Elementwise, b: Elementwise) -> Elementwise:
    """The inverse of `to_normal`."""
    t, b = jnp.broadcast_arrays(t, b)
    finite = jnp.isfinite(t)
    return jnp.where(finite, _from_normal(jnp.where(finite, t, 0), b), t)
