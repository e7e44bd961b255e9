"""The transformation z = (exp(xi t) - 1) / xi that the GEV, the GPD and the point process share."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxev.distributions.base import Distribution
from jaxev.numerics.series import expm1_ratio, log1p_ratio
from jaxev.numerics.types import Elementwise, Numeric


class TailIndexed(Distribution):
    """Families whose shape is xi, positive for a heavy tail as in Coles (2001)."""

    # The likelihood has no bound below -1, nor, for a GEV, as xi grows.
    shape_range: ClassVar[tuple[float, float]] = (-1.0, 3.0)
    prior_range: ClassVar[tuple[float, float] | None] = (-3.0, 3.0)
    shape_starts: ClassVar[tuple[float, ...]] = (0.0, -0.85, -0.5, 0.8, 2.0, 3.0)
    shape_nodes: ClassVar[tuple[float, ...]] = (
        -1, -0.9, -0.8, -0.7, -0.6, -0.5, -0.4, -0.25, -0.1, 0.1, 0.35, 0.7, 1.2, 2, 3,
    )  # fmt: skip

    @staticmethod
    def expand(t: Elementwise, shape: Elementwise) -> Elementwise:
        # An infinite t gives an end of the support, which is -1 / xi on the bounded side.
        is_infinite = jnp.isinf(t)
        is_bounded = is_infinite & (shape * jnp.sign(t) < 0)
        end_point = jnp.where(is_bounded, -1 / jnp.where(is_bounded, shape, 1), t)
        finite_t = jnp.where(is_infinite, 0, t)
        return jnp.where(is_infinite, end_point, finite_t * expm1_ratio(shape * finite_t))

    @staticmethod
    def reduce(z: Elementwise, shape: Elementwise) -> Elementwise:
        return z * log1p_ratio(shape * z)

    @staticmethod
    def log_slope(t: Elementwise, shape: Elementwise) -> Elementwise:
        return shape * t

    @classmethod
    def rise(cls, z: Elementwise, step: Elementwise, shape: Elementwise) -> Elementwise:
        relative_step = step / (1 + shape * z)
        # Rounding can put the far end just outside a support that holds it.
        just_above_minus_one = jnp.finfo(relative_step.dtype).epsneg - 1
        return relative_step * log1p_ratio(jnp.maximum(shape * relative_step, just_above_minus_one))

    @staticmethod
    def tail_index(shape: Numeric) -> Numeric:
        return shape

    @classmethod
    def holds(cls, z: Elementwise, shape: Elementwise) -> Bool[Array, "..."]:
        return (shape * z > -1) & (z >= cls.variate.least)
