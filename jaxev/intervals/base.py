"""What a method of interval must do."""

import math
from typing import Any

import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array

from jaxev.estimates.estimate import Estimate
from jaxev.estimates.quantities import Quantity
from jaxev.extremes.sample import status_where
from jaxev.intervals.result import Limits
from jaxev.numerics.checks import MOST_REPEATS, require_count
from jaxev.numerics.configured import Configured
from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric, PyTree, Scalar


class IntervalMethod(Configured):
    """A way to find limits. Subclass it, and give `name` and `limits`.

    Its options are its attributes. A method that works on a whole batch at once gives `run` in place
    of `limits`. Either works on the upper tail: `jaxev.interval` adds the estimate, the sign for
    minima, and the status of the fit.
    """

    name: str = "interval"
    # Whether its limits of a level allow for the uncertainty in the rate of peaks by themselves.
    allows_for_rate: bool = False
    # Whether its limits are stretched, if need be, to hold the estimate.
    holds_estimate: bool = False
    # Whether it uses the peaks from which the threshold was chosen.
    needs_candidates: bool = False

    def cannot(self, estimate: Estimate, quantity: Quantity) -> str | None:
        """Return why it does not suit an estimate, in a user's words; or None if it does.

        It is also asked before any data are read, so it may use the estimate's model, method and
        form, but not its values.
        """
        return None

    def limits(self, estimate: Estimate, quantity: Quantity, level: Scalar, key: Array) -> Limits:
        """Return one sample's limits, in the quantity's shape. It must be a pure JAX function.

        The quantity's value is `quantity(estimate.kernel, estimate.model_params, estimate.sample)`.
        """
        raise NotImplementedError

    def run(self, estimate: Estimate, quantity: Quantity, level: float, key: Array) -> Limits:
        """Return the limits of every sample of a batch. By default it maps `limits` over them."""
        return map_limits(estimate, self, quantity, level, key)

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={x!r}" for name, x in vars(self).items())
        return f"{type(self).__name__}({options})"


def map_limits(
    estimate: Estimate,
    method: IntervalMethod,
    quantity: Quantity,
    level: float,
    random: PyTree,
    **options: Any,
) -> Limits:
    """Map a method's `limits` over a batch. The options are those of `Estimate.map_samples`."""
    options.setdefault("elements", 4 * estimate.work)
    return estimate.map_samples(_limits_of_one, method, quantity, level, random, **options)


def _limits_of_one(
    estimate: Estimate, method: IntervalMethod, quantity: Quantity, level: Scalar, random: PyTree
) -> Limits:
    lower, upper, status, failures = method.limits(estimate, quantity, level, random)
    codes = (jnp.broadcast_to(jnp.int32(x), jnp.shape(lower)) for x in (status, failures))
    return Limits(lower, upper, *codes)


def normal_score(level: Scalar) -> Scalar:
    """Return the standard normal quantile at the upper end of a central interval."""
    return ndtri((1 + level) / 2)


def from_percentiles(ends: Array, failures: Numeric = 0) -> Limits:
    """Return the limits that lie along the first axis of `ends`."""
    status = status_where(jnp.isnan(ends[1]), Status.NOT_CONVERGED, Status.OK)
    return Limits(ends[0], ends[1], status, failures)


def require_resamples(resamples: int, level: float) -> None:
    """Each tail must hold a resample, or its limit is only the most extreme one drawn."""
    least = math.ceil(2 / (1 - level) - 1e-9)
    require_count(f"resamples, at level {level:g},", resamples, least, MOST_REPEATS)


# Reasons that several methods share.


def unless_a_point(estimate: Estimate) -> str | None:
    if estimate.is_posterior:
        return "a posterior has credible intervals"
    return "this method has draws of its own" if estimate.estimator.makes_draws else None


def unless_maximum_likelihood(estimate: Estimate) -> str | None:
    if estimate.estimator.maximises_likelihood:
        return None
    return unless_a_point(estimate) or "it rests on the maximum of the likelihood"


def unless_standard_errors(estimate: Estimate) -> str | None:
    if not estimate.estimator.has_covariance:
        return unless_a_point(estimate) or f"method {estimate.method!r} has no standard errors"
    if any(getattr(x, "form", "") == "coles-dixon" for x in estimate.prior.values()):
        return "this prior has a corner, where curvature says nothing"
    return unless_a_point(estimate)


def unless_exact(estimate: Estimate) -> str | None:
    return "it simulates exact values, but these have bounds" if estimate.sample.grouped else None
