"""Intervals from the normal approximation to an estimate: the delta method, and Laplace's."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxev._compat.paths import released_names
from jaxev.estimates.draws import normal_draws, ranked_quantiles
from jaxev.estimates.estimate import Estimate
from jaxev.estimates.levels import value_of
from jaxev.estimates.quantities import Quantity
from jaxev.extremes.sample import status_where
from jaxev.intervals.base import (
    IntervalMethod,
    limits_from_percentiles,
    map_limits,
    normal_score,
    reason_unless_standard_errors,
)
from jaxev.intervals.result import Limits
from jaxev.kernels.information import INFORMATION_KINDS
from jaxev.models.base import plain_family
from jaxev.numerics.checks import require_choice, require_count
from jaxev.numerics.percentiles import tail_probabilities
from jaxev.numerics.precision import namespace
from jaxev.numerics.status import Status
from jaxev.numerics.types import Scalar

__getattr__ = released_names(__name__)


def standard_errors(estimate: Estimate, quantity: Quantity, information: str = "observed") -> Array:
    """Return the standard errors of one sample's quantity, by the delta method."""
    covariance = estimate.estimator.covariance(estimate, information)

    def value_at(vector: Array) -> Array:
        return quantity(estimate.kernel, estimate.layout.split(vector), estimate.sample)

    gradient = jax.jacfwd(value_at)(estimate.vector)
    covariance = covariance.reshape((1,) * (gradient.ndim - 1) + covariance.shape)
    variance = (gradient[..., :, None] * covariance * gradient[..., None, :]).sum((-2, -1))
    return jnp.sqrt(variance)


@dataclass(frozen=True, repr=False)
class Delta(IntervalMethod):
    """The delta method's interval, named "delta".

    The limits are q +/- z sqrt(g' V g), where q is the quantity's estimate, g its gradient in the
    parameters, V their asymptotic covariance, and z the normal quantile (Coles 2001).

    Args:
        information: "observed"; or "expected", for the ML fit of a plain family.

    Raises:
        ValueError: For any other kind of information.

    Example:
        >>> import jaxev
        >>> limits = jaxev.interval(jaxev.goda_sample().fit(), 50, Delta("expected"))
        >>> round(float(limits.lower), 2), round(float(limits.upper), 2)
        (7.74, 8.94)
    """

    information: str = "observed"

    name = "delta"

    def __post_init__(self) -> None:
        require_choice("information", self.information, INFORMATION_KINDS)

    def cannot(self, estimate: Estimate, quantity: Quantity) -> str | None:
        """Refuse an estimate that has no standard errors."""
        return reason_unless_standard_errors(estimate)

    def limits(self, estimate: Estimate, quantity: Quantity, level: Scalar, key: Array) -> Limits:
        """Return one sample's limits, which are symmetric about the estimate."""
        value = value_of(estimate, quantity)
        half_width = normal_score(level) * standard_errors(estimate, quantity, self.information)
        status = status_where(jnp.isfinite(half_width), Status.OK, Status.NO_VARIANCE)
        return Limits(value - half_width, value + half_width, status)

    def run(self, estimate: Estimate, quantity: Quantity, level: float, key: Array) -> Limits:
        """Return a batch's limits. A fit on a boundary has no standard error, and so has none."""
        elements = max(estimate.work, estimate.estimator.covariance_work)
        limits = map_limits(
            estimate, self, quantity, level, None, where=estimate.ok, elements=elements
        )
        xp = namespace(limits)
        status = xp.where(xp.isnan(limits.lower), int(Status.NO_VARIANCE), limits.status)
        return limits._replace(status=status)


@dataclass(frozen=True, repr=False)
class Laplace(IntervalMethod):
    """Percentiles of a quantity over normal draws of the parameters, named "laplace".

    The draws have the estimate's mean and covariance. Smooth terms keep their fitted roughness.

    Args:
        draws: The number of draws, from 40 to 100,000. They come in antithetic pairs.

    Raises:
        ValueError: For any other number of draws.

    Example:
        >>> Laplace(draws=2000)
        Laplace(draws=2000)
    """

    draws: int = 400

    name = "laplace"

    def __post_init__(self) -> None:
        require_count("draws", self.draws, 40, 100_000)
        # A NumPy integer would be traced as data, where a Python one is a setting.
        vars(self)["draws"] = int(self.draws)

    def cannot(self, estimate: Estimate, quantity: Quantity) -> str | None:
        """Refuse an estimate that has no standard errors, and a plain family."""
        if reason := reason_unless_standard_errors(estimate):
            return reason
        if plain_family(estimate.kernel):
            return "a family with one shape has better intervals"
        return None

    def limits(self, estimate: Estimate, quantity: Quantity, level: Scalar, key: Array) -> Limits:
        """Return one sample's limits, from draws made with `key`."""
        values = normal_draws(estimate, key, self.draws).evaluate(quantity, estimate)
        probabilities = tail_probabilities(level)
        percentiles, failures = ranked_quantiles(values, probabilities, quantity.is_level)
        return limits_from_percentiles(percentiles, failures)

    def run(self, estimate: Estimate, quantity: Quantity, level: float, key: Array) -> Limits:
        """Return a batch's limits, in chunks small enough to hold every sample's draws."""
        return map_limits(estimate, self, quantity, level, key, elements=1000 * estimate.work)
