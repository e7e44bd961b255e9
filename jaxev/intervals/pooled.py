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
from jaxev.intervals.target import SCALE, SHAPE, Target
from jaxev.kernels import mle
from jaxev.kernels.anchors import usual_guess
from jaxev.numerics.types import Numeric, Scalar, Theta

# A level this rare depends on xi alone, so its critical values serve for xi.
_EVENTS_FOR_XI = 1e7

Quantities = Float[Array, " 2+periods"]  # xi, the scale, and the excess of each return level


class Studentised(NamedTuple):
    """Estimates, with the standard errors that they would have if all the values were independent."""

    estimate: Quantities
    error: Quantities


def studentise(theta: Theta, n: Scalar, variates: Float[Array, " periods"]) -> Studentised:
    """Return the `Quantities` of a GPD fitted to n values, with their standard errors.

    `variates` are the logs of the number of peaks expected in each period.
    """

    def quantities(scale_and_xi: Float[Array, "2"]) -> Quantities:
        excesses = scale_and_xi[0] * GPD.expand(variates, scale_and_xi[1])
        return jnp.concatenate([scale_and_xi[::-1], excesses])

    scale = theta[SCALE]
    xi = theta[SHAPE]
    # The inverse of the expected information, which exists for xi > -1/2.
    covariance = (1 + xi) / n * jnp.array([[2 * scale**2, -scale], [-scale, 1 + xi]])
    gradient = jax.jacfwd(quantities)(theta[SCALE:])
    variance = (gradient[:, :, None] * covariance[None] * gradient[:, None, :]).sum((1, 2))
    error = jnp.where(xi > -0.5, jnp.sqrt(variance), jnp.nan)
    return Studentised(quantities(theta[SCALE:]), error)


def resampled(
    storms: Int[Array, " storms"],
    excesses: Float[Array, "storms sites"],
    xi: Scalar,
    variates: Float[Array, " periods"],
) -> Studentised:
    """Return the fit to one resample of storms, each with all of its sites.

    Args:
        storms: The rows that were drawn.
        excesses: The excesses over the threshold, with NaN for no exceedance.
        xi: The shape of the fit to all storms, from which the search starts.
        variates: As for `studentise`.
    """
    values = excesses[storms].ravel()
    largest = jnp.nanmax(values)
    n = (~jnp.isnan(values)).sum().astype(values.dtype)
    zero = 0 * n
    # From a known start, the search needs no sorting.
    sample = Sample(values / largest, n, threshold=zero, years=n)
    scale = sample.mean() * (1 - jnp.minimum(xi, 0.5))
    variate_of_largest, is_in_support = GPD(zero, scale, xi).locate(1 + zero)
    guess = usual_guess(GPD, sample, xi)
    high = jnp.where(is_in_support, jnp.minimum(variate_of_largest, guess.high + 2), guess.high)
    fit = mle.maximise_likelihood(
        GPD, sample, guess._replace(high=high), GPD.shape_range, mle.FULL_ITERATIONS
    )
    theta = jnp.where(fit.converged, fit.theta.at[SCALE].multiply(largest), jnp.nan)
    return studentise(theta, n, variates)


def design_effect(fit: Estimate, storms: Float[np.ndarray, "storms sites"]) -> float:
    """Return how many values are worth one independent value, from the scatter of storms' scores.

    It is the larger of that for the variates and that for their squares, which bear most on xi.
    """
    exceeds = storms > fit.threshold
    variates = -fit.distribution.log_survival(np.where(exceeds, storms, fit.threshold))
    # The first two Laguerre polynomials, which are uncorrelated for exponential variates.
    scores = np.where(exceeds, [variates - 1, variates**2 - 4 * variates + 2], 0)
    variance_by_storm = (scores.sum(2) ** 2).sum(1)
    variance_if_independent = (scores**2).sum((1, 2))
    effects = variance_by_storm / variance_if_independent
    return float(max(1, *effects))


def deflated_limits(
    fit: Estimate, effect: float, periods: Float[np.ndarray, " k"], level: float
) -> Float[np.ndarray, "2 2+k"]:
    """Return limits of xi, the scale and the levels, as for a sample `effect` times smaller."""
    smaller = fit.sample._replace(n=fit.sample.n / effect, years=fit.sample.years / effect)
    deflated_fit = fit.with_sample(smaller)

    def limits_of(
        parameter: str | None, periods: np.ndarray, critical: Numeric, factors: Numeric = 1
    ) -> np.ndarray:
        # Dividing the log-likelihood by the effect is multiplying the critical value by its root.
        critical = critical * effect**0.5
        target = Target(GPD, parameter)
        limits = likelihood_ratio_limits(target, fit, periods, True, critical, factors)
        return np.array([limits.lower, limits.upper])

    long_period = np.array([_EVENTS_FOR_XI / smaller.rate])
    xi_criticals = calibrated_criticals(deflated_fit, long_period, level)
    scale_critical = np.float64(NormalDist().inv_cdf((1 + level) / 2))
    level_criticals = calibrated_criticals(deflated_fit, periods, level)
    level_factors = calibrated_factors(deflated_fit, periods, level)
    any_period = np.ones(1)
    columns = [
        limits_of("xi", any_period, xi_criticals),
        limits_of("scale", any_period, scale_critical),
        limits_of(None, periods, level_criticals, level_factors),
    ]
    return np.concatenate(columns, axis=1)
