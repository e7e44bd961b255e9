"""One GPD for several dependent sites, with the storm-wise bootstrap of Jonathan and Ewans (2007)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxev.distributions import GPD
from jaxev.extremes.sample import Sample
from jaxev.inference import mle
from jaxev.inference.anchors import usual_guess
from jaxev.numerics.types import Scalar, Theta

Quantities = Float[Array, " 2+periods"]  # xi, the scale, and the excess of each return level


class Studentised(NamedTuple):
    """Estimates, with the standard errors that they would have if all the values were independent."""

    estimate: Quantities
    error: Quantities


def studentise(theta: Theta, n: Scalar, variates: Float[Array, " periods"]) -> Studentised:
    def quantities(point: Float[Array, "2"]) -> Quantities:
        return jnp.concatenate([point[::-1], point[0] * GPD.expand(variates, point[1])])

    scale, xi = theta[1], theta[2]
    # The inverse of the expected information, which exists for xi > -1/2.
    covariance = (1 + xi) / n * jnp.array([[2 * scale**2, -scale], [-scale, 1 + xi]])
    slopes = jax.jacfwd(quantities)(theta[1:])
    error = jnp.sqrt((slopes[:, :, None] * covariance[None] * slopes[:, None, :]).sum((1, 2)))
    return Studentised(quantities(theta[1:]), jnp.where(xi > -0.5, error, jnp.nan))


def resampled(
    storms: Int[Array, " storms"],
    excesses: Float[Array, "storms sites"],
    xi: Scalar,
    variates: Float[Array, " periods"],
) -> Studentised:
    """The fit to the chosen storms, each with all of its sites. NaN marks no exceedance."""
    values = excesses[storms].ravel()
    top, n = jnp.nanmax(values), (~jnp.isnan(values)).sum().astype(values.dtype)
    # From a known start, the search needs no sorting.
    sample = Sample(values / top, n, 0 * n, n)
    mean = sample.mean() * (1 - jnp.minimum(xi, 0.5))
    rise, inside = GPD(0 * n, mean, xi).locate(1 + 0 * n)
    usual = usual_guess(GPD, sample, xi)
    guess = usual._replace(high=jnp.where(inside, jnp.minimum(rise, usual.high + 2), usual.high))
    found = mle.climb(GPD, sample, guess, GPD.shape_range, mle.FULL_ITERATIONS)
    return studentise(
        jnp.where(found.converged, found.theta.at[1].multiply(top), jnp.nan), n, variates
    )
