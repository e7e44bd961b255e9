"""Neyman's smooth test of fit, with the directions that the parameters can absorb taken out."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaincc
from jaxtyping import Array, Bool, Float

from jaxev.numerics.newton import Point
from jaxev.numerics.types import Scalar

_ORDERS = 8


def smooth_test(
    cdf: Callable[[Point], Float[Array, " n"]], estimate: Point, present: Bool[Array, " n"]
) -> Scalar:
    """The p-value that the values' `cdf` is uniform at some parameters near a consistent `estimate`.

    The Legendre moments of uniform values are independent normals. What is left of them after the
    best change of parameters is a chi-square, as in the J test of Hansen (1982).
    """
    n = present.sum().astype(estimate.dtype)

    def legendre_moments(point: Point) -> Float[Array, " orders"]:
        """The moments of orders 1 and up, each scaled to a variance of one."""
        x = jnp.where(present, 2 * cdf(point) - 1, 0)
        polynomials = [jnp.ones_like(x), x]
        for k in range(1, _ORDERS):
            following = ((2 * k + 1) * x * polynomials[k] - k * polynomials[k - 1]) / (k + 1)
            polynomials.append(following)
        sums = jnp.where(present[None], jnp.stack(polynomials[1:]), 0).sum(1)
        # The polynomial of order k has a variance of 1 / (2k + 1).
        precisions = np.arange(3, 2 * _ORDERS + 2, 2, dtype=x.dtype)
        return sums * jnp.sqrt(precisions / n)

    # Gram-Schmidt takes out the direction in which each parameter moves the moments.
    residual = legendre_moments(estimate)
    directions = list(jax.jacfwd(legendre_moments)(estimate).T)
    while directions:
        axis = directions.pop(0)
        axis /= jnp.linalg.norm(axis)
        residual = _project_out(residual, axis)
        directions = [_project_out(direction, axis) for direction in directions]

    degrees_of_freedom = _ORDERS - len(estimate)
    chi_square = residual @ residual
    return gammaincc(degrees_of_freedom / 2, chi_square / 2)


def _project_out(
    vector: Float[Array, " orders"], unit_axis: Float[Array, " orders"]
) -> Float[Array, " orders"]:
    return vector - (vector @ unit_axis) * unit_axis
