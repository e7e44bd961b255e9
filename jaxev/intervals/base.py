"""The base class of interval methods, and the helpers that they share."""

import math
from typing import Any

import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, Float

from jaxev.estimates.estimate import Estimate
from jaxev.estimates.quantities import Quantity
from jaxev.extremes.sample import status_where
from jaxev.intervals.result import Limits
from jaxev.numerics.checks import MOST_REPEATS, require_count
from jaxev.numerics.configured import Configured
from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric, Scalar


class IntervalMethod(Configured):
    """A way to find the limits of a quantity. Subclass it, and define `name` and `limits`.

    A method's options are its attributes. One that works on a whole batch at once defines `run` in
    place of `limits`. Either works on the upper tail: `jaxev.interval` then adds the estimate, the
    sign for minima, and the status of the fit.

    Attributes:
        name: The name shown in results, by which `jaxev.register` makes the method known.
        allows_for_rate: Whether its limits of a level already allow for the uncertainty in the rate
            of peaks.
        holds_estimate: Whether its limits are to be widened, where need be, to contain the estimate.
        needs_candidates: Whether it uses the peaks from which the threshold was chosen.

    Example:
        >>> import jaxev
        >>> class TenPerCent(IntervalMethod):
        ...     name = "ten-per-cent"
        ...
        ...     def limits(self, estimate, quantity, level, key):
        ...         value = quantity(estimate.kernel, estimate.model_params, estimate.sample)
        ...         return Limits(0.9 * value, 1.1 * value)
        >>> limits = jaxev.interval(jaxev.goda_sample().fit(), 50, TenPerCent())
        >>> round(float(limits.lower), 2), round(float(limits.upper), 2)
        (7.51, 9.18)
    """

    name: str = "interval"
    allows_for_rate: bool = False
    holds_estimate: bool = False
    needs_candidates: bool = False

    def cannot(self, estimate: Estimate, quantity: Quantity) -> str | None:
        """Say why this method does not apply to an estimate and a quantity.

        It is also called before any data are read, so it may use the estimate's model, method and
        structure, but not its values.

        Args:
            estimate: The fit or posterior.
            quantity: The quantity whose limits are wanted.

        Returns:
            The reason, in words for a user; or None if the method applies.
        """
        return None

    def limits(self, estimate: Estimate, quantity: Quantity, level: Scalar, key: Array) -> Limits:
        """Find one sample's limits. This must be a pure JAX function.

        Args:
            estimate: The estimate of one sample's upper tail.
            quantity: The quantity. Its value is
                `quantity(estimate.kernel, estimate.model_params, estimate.sample)`.
            level: The confidence level, such as 0.95.
            key: A JAX random key, which is the same for every sample.

        Returns:
            Limits with the quantity's shape.
        """
        raise NotImplementedError

    def run(self, estimate: Estimate, quantity: Quantity, level: float, key: Array) -> Limits:
        """Find the limits of every sample in a batch. By default it maps `limits` over the samples.

        Args:
            estimate: The estimate of the whole batch.
            quantity: The quantity.
            level: The confidence level, such as 0.95.
            key: A JAX random key.

        Returns:
            Limits with the batch's shape and then the quantity's.
        """
        return map_limits(estimate, self, quantity, level, key)

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={value!r}" for name, value in vars(self).items())
        return f"{type(self).__name__}({options})"


def map_limits(
    estimate: Estimate,
    method: IntervalMethod,
    quantity: Quantity,
    level: float,
    key: Array | None,
    **options: Any,
) -> Limits:
    """Map a method's `limits` over a batch. The options are those of `Estimate.map_samples`."""
    options.setdefault("elements", 4 * estimate.work)
    return estimate.map_samples(_limits_of_one_sample, method, quantity, level, key, **options)


def _limits_of_one_sample(
    estimate: Estimate, method: IntervalMethod, quantity: Quantity, level: Scalar, key: Array
) -> Limits:
    lower, upper, status, failures = method.limits(estimate, quantity, level, key)
    status = jnp.broadcast_to(jnp.int32(status), jnp.shape(lower))
    failures = jnp.broadcast_to(jnp.int32(failures), jnp.shape(lower))
    return Limits(lower, upper, status, failures)


def normal_score(level: Scalar) -> Scalar:
    """Return the standard normal quantile at the upper end of a central interval."""
    return ndtri((1 + level) / 2)


def limits_from_percentiles(percentiles: Float[Array, "2 ..."], failures: Numeric = 0) -> Limits:
    """Return a lower and an upper percentile as limits, which have not converged where NaN."""
    lower, upper = percentiles
    status = status_where(jnp.isnan(upper), Status.NOT_CONVERGED, Status.OK)
    return Limits(lower, upper, status, failures)


def require_resamples(resamples: int, level: float) -> None:
    """Raise unless there are enough resamples for each tail to contain one.

    With fewer, a limit would only be the most extreme resample drawn.
    """
    fewest = math.ceil(2 / (1 - level) - 1e-9)
    require_count(f"resamples, at level {level:g},", resamples, fewest, MOST_REPEATS)


# Parts of `cannot` that several methods share. Each returns a reason, or None if there is none.


def reason_unless_point_estimate(estimate: Estimate) -> str | None:
    """Refuse an estimate that comes with draws."""
    if estimate.is_posterior:
        return "a posterior has credible intervals"
    if estimate.estimator.makes_draws:
        return "this method has draws of its own"
    return None


def reason_unless_maximum_likelihood(estimate: Estimate) -> str | None:
    """Refuse an estimate that does not maximise the likelihood."""
    if estimate.estimator.maximises_likelihood:
        return None
    return reason_unless_point_estimate(estimate) or "it rests on the maximum of the likelihood"


def reason_unless_standard_errors(estimate: Estimate) -> str | None:
    """Refuse anything but a point estimate that has a usable covariance."""
    reason = reason_unless_point_estimate(estimate)
    if not estimate.estimator.has_covariance:
        return reason or f"method {estimate.method!r} has no standard errors"
    prior_forms = [getattr(prior, "form", "") for prior in estimate.prior.values()]
    if "coles-dixon" in prior_forms:
        return "this prior has a corner, where the curvature gives no standard error"
    return reason


def reason_unless_exact_values(estimate: Estimate) -> str | None:
    """Refuse a sample whose values are known only to lie between bounds."""
    if estimate.sample.grouped:
        return "it simulates exact values, but these have bounds"
    return None
