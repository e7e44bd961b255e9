"""One GPD for several dependent sites, by a deflated likelihood or a bootstrap of whole storms.

The bootstrap is that of Jonathan and Ewans (2007).
"""

from statistics import NormalDist
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxev.distributions import GPD
from jaxev.estimates.estimate import Estimate
from jaxev.extremes.sample import Sample
from jaxev.intervals.calibration import calibrated_criticals, calibrated_factors
from jaxev.intervals.family_profile import likelihood_ratio_limits
from jaxev.intervals.target import Target
from jaxev.kernels import mle
from jaxev.kernels.anchors import usual_guess
from jaxev.numerics.types import Scalar, Theta

# A level this rare depends on xi alone, so its critical values serve for xi.
_EVENTS_FOR_XI = 1e7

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


def design_effect(fit: Estimate, storms: Float[np.ndarray, "storms sites"]) -> float:
    """How many values are worth one independent value, from the scatter of whole storms' scores.

    It is the larger of that for the variates and that for their squares, which bear most on xi.
    """
    over = storms > fit.threshold
    variates = -fit.distribution.log_survival(np.where(over, storms, fit.threshold))
    scores = np.where(over, [variates - 1, variates**2 - 4 * variates + 2], 0)
    return float(max(1, *((scores.sum(2) ** 2).sum(1) / (scores**2).sum((1, 2)))))


def deflated_limits(
    fit: Estimate, effect: float, periods: Float[np.ndarray, " k"], level: float
) -> Float[np.ndarray, "2 2+k"]:
    """Of xi, the scale and the levels: the calibrated limits of a sample `effect` times smaller."""
    fewer = fit.sample._replace(n=fit.sample.n / effect, years=fit.sample.years / effect)
    worth = fit.with_sample(fewer)
    for_xi = calibrated_criticals(worth, np.array([_EVENTS_FOR_XI / fewer.rate]), level)
    asked = (
        ("xi", np.ones(1), for_xi, 1),
        ("scale", np.ones(1), np.float64(NormalDist().inv_cdf((1 + level) / 2)), 1),
        (
            None,
            periods,
            calibrated_criticals(worth, periods, level),
            calibrated_factors(worth, periods, level),
        ),
    )
    found = (
        likelihood_ratio_limits(Target(GPD, name), fit, own, True, critical * effect**0.5, factors)[
            :2
        ]
        for name, own, critical, factors in asked
    )
    return np.concatenate([np.array(x) for x in found], axis=1)
