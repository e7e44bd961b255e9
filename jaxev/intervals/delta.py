"""The delta interval: the estimate plus and minus a multiple of its asymptotic standard error."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.extremes.sample import Sample, status_where
from jaxev.inference.information import covariance
from jaxev.intervals.result import Limits
from jaxev.intervals.target import Target
from jaxev.numerics.status import Status
from jaxev.numerics.types import Scalar, Theta


def delta_limits(
    target: Target,
    kind: str,
    theta: Theta,
    sample: Sample,
    periods: Float[Array, " k"],
    critical: Scalar,
) -> Limits:
    """The limits for one sample, with the covariance of the given `kind`."""
    estimate = target.values(theta, sample.rate, periods)
    matrix = covariance(target.family, kind, theta, sample)
    error = target.standard_errors(theta, matrix, sample.rate, periods)
    status = status_where(jnp.isfinite(error), Status.OK, Status.NO_VARIANCE)
    return Limits(estimate - critical * error, estimate + critical * error, status, 0 * status)
