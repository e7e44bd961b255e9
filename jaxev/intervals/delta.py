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
    from_percentiles,
    map_limits,
    normal_score,
    unless_standard_errors,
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
    """Return those of a quantity for one sample, by the delta method."""
    covariance = estimate.estimator.covariance(estimate, information)

    def value(vector: Array) -> Array:
        return quantity(estimate.kernel, estimate.layout.split(vector), estimate.sample)

    slopes = jax.jacfwd(value)(estimate.vector)
    covariance = covariance.reshape((1,) * (slopes.ndim - 1) + covariance.shape)
    return jnp.sqrt((slopes[..., :, None] * covariance * slopes[..., None, :]).sum((-2, -1)))


@dataclass(frozen=True, repr=False)
class Delta(IntervalMethod):
    """The estimate plus and minus a multiple of its asymptotic standard error: "delta".

    Args:
        information: "observed"; or "expected", for the ML fit of a plain family.
    """

    information: str = "observed"

    name = "delta"

    def __post_init__(self) -> None:
        require_choice("information", self.information, INFORMATION_KINDS)

    def cannot(self, estimate: Estimate, quantity: Quantity) -> str | None:
        return unless_standard_errors(estimate)

    def limits(self, estimate: Estimate, quantity: Quantity, level: Scalar, key: Array) -> Limits:
        value = value_of(estimate, quantity)
        reach = normal_score(level) * standard_errors(estimate, quantity, self.information)
        status = status_where(jnp.isfinite(reach), Status.OK, Status.NO_VARIANCE)
        return Limits(value - reach, value + reach, status)

    def run(self, estimate: Estimate, quantity: Quantity, level: float, key: Array) -> Limits:
        elements = max(estimate.work, estimate.estimator.covariance_work)
        limits = map_limits(
            estimate, self, quantity, level, None, where=estimate.ok, elements=elements
        )
        # On a boundary there is no standard error.
        xp = namespace(limits)
        return limits._replace(
            status=xp.where(xp.isnan(limits.lower), int(Status.NO_VARIANCE), limits.status)
        )


@dataclass(frozen=True, repr=False)
class Laplace(IntervalMethod):
    """Percentiles over normal draws of the parameters, at the fitted roughness: "laplace".

    Args:
        draws: their number. They come in antithetic pairs.
    """

    draws: int = 400

    name = "laplace"

    def __post_init__(self) -> None:
        require_count("draws", self.draws, 40, 100_000)
        vars(self)["draws"] = int(self.draws)

    def cannot(self, estimate: Estimate, quantity: Quantity) -> str | None:
        if reason := unless_standard_errors(estimate):
            return reason
        return "a family with one shape has better ones" if plain_family(estimate.kernel) else None

    def limits(self, estimate: Estimate, quantity: Quantity, level: Scalar, key: Array) -> Limits:
        values = normal_draws(estimate, key, self.draws).evaluate(quantity, estimate)
        return from_percentiles(
            *ranked_quantiles(values, tail_probabilities(level), quantity.is_level)
        )

    def run(self, estimate: Estimate, quantity: Quantity, level: float, key: Array) -> Limits:
        return map_limits(estimate, self, quantity, level, key, elements=1000 * estimate.work)
