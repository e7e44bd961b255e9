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
    """The p-value that the values' `cdf` is uniform at some parameters near any sound `estimate`.

    The Legendre moments of uniform values are independent normals. What is left of them after the
    best change of parameters is a chi-square, as in the J test of Hansen (1982).
    """
    n = present.sum().astype(estimate.dtype)

    def moments(point: Point) -> Float[Array, " orders"]:
        x = jnp.where(present, 2 * cdf(point) - 1, 0)
        terms = [jnp.ones_like(x), x]
        for k in range(1, _ORDERS):
            terms.append(((2 * k + 1) * x * terms[k] - k * terms[k - 1]) / (k + 1))
        sums = jnp.where(present[None], jnp.stack(terms[1:]), 0).sum(1)
        return sums * jnp.sqrt(np.arange(3, 2 * _ORDERS + 2, 2, dtype=x.dtype) / n)

    left, slopes = moments(estimate), list(jax.jacfwd(moments)(estimate).T)
    while slopes:
        axis = slopes.pop(0)
        axis /= jnp.linalg.norm(axis)
        left, *slopes = (x - (x @ axis) * axis for x in (left, *slopes))
    return gammaincc((_ORDERS - len(estimate)) / 2, left @ left / 2)
