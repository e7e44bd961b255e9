"""Limits that allow for the choice of threshold, from a mixture of GPD posteriors over several."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.estimates.estimate import Estimate
from jaxev.estimates.quantities import Quantity, ReturnLevel
from jaxev.extremes.sample import status_where
from jaxev.intervals.base import IntervalMethod, map_limits
from jaxev.intervals.result import Limits
from jaxev.kernels.gpd_bends import BendPosterior
from jaxev.kernels.threshold_mixture import FINE_POINTS, threshold_mixture, weights_for_period
from jaxev.methods.automatic import can_average
from jaxev.models.priors import shape_log_prior
from jaxev.numerics.derivatives import only_if
from jaxev.numerics.roots import differentiable_root
from jaxev.numerics.status import Status
from jaxev.numerics.types import Scalar


@dataclass(frozen=True, repr=False)
class Averaged(IntervalMethod):
    """The interval that allows for the choice of threshold, named "averaged".

    It is the default for a GPD's return levels with `threshold="auto"`, and is the equal-tailed
    interval of a mixture of posteriors over eight thresholds. A threshold weighs less if its fit
    suits the peaks over a higher one badly. The estimate is that of one threshold, so now and then
    the limits are widened to contain it.

    Example:
        >>> Averaged().name
        'averaged'
    """

    name = "averaged"
    allows_for_rate = True
    holds_estimate = True
    needs_candidates = True

    def cannot(self, estimate: Estimate, quantity: Quantity) -> str | None:
        """Refuse anything but the return levels of a GPD whose threshold was chosen automatically."""
        was_chosen = estimate.sample.candidates is not None
        is_level = isinstance(quantity, ReturnLevel)
        if was_chosen and is_level and can_average(estimate.kernel, estimate.sample):
            return None
        return "it is for the levels of a GPD of exact values, with threshold auto"

    def run(self, estimate: Estimate, quantity: Quantity, level: float, key: Array) -> Limits:
        """Return a batch's limits, which depend on its candidate peaks and not on its fit."""
        assert estimate.sample.candidates is not None
        elements = FINE_POINTS * estimate.sample.candidates.shape[-1]
        point = replace(estimate, posterior=None, curvature=None)
        return map_limits(point, self, quantity, level, None, elements=elements, on_cpu=1)

    def limits(self, estimate: Estimate, quantity: Any, level: Scalar, key: Array) -> Limits:
        """Return one sample's limits, for a `ReturnLevel` that has been bound to the estimate."""
        sample = estimate.sample
        assert sample.candidates is not None
        tails, weights = threshold_mixture(sample.candidates, shape_log_prior(estimate.prior))

        def limit(period: Scalar, side: Scalar) -> Scalar:
            records = period / sample.years
            has_level = records * tails.n[0] > 1
            equation = only_if(has_level, _LimitEquation(tails, weights, records, side, level))
            largest_peak = tails.threshold[0] + tails.top[0]
            step = tails.top[-1] / 4
            return differentiable_root(_LimitEquation.residual, equation, largest_peak, step)

        over_periods = jax.vmap(limit, (0, None))
        sides = jnp.array([-1, 1], level.dtype)
        ends = jax.vmap(over_periods, (None, 0))(quantity.arguments, sides)
        lower, upper = jnp.repeat(ends[:, None], quantity.count, axis=1)
        status = status_where(jnp.isnan(upper), Status.NOT_CONVERGED, Status.OK)
        return Limits(jnp.fmax(lower, tails.threshold[0]), upper, status)


class _LimitEquation(NamedTuple):
    """The condition that one limit of one return level meets.

    Attributes:
        tails: The posterior at each threshold.
        weights: Each threshold's weight.
        records: The return period, in lengths of the record.
        side: -1 for the lower limit, and 1 for the upper.
        level: The confidence level.
    """

    tails: BendPosterior
    weights: Float[Array, " thresholds"]
    records: Scalar
    side: Scalar
    level: Scalar

    def residual(self, x: Scalar) -> Scalar:
        """Return a function of x that falls through zero at the limit, and is nearly linear there."""
        tails = self.tails
        probability_beyond = jax.vmap(BendPosterior.chance_beyond, (0, None, None, None))
        probabilities = probability_beyond(tails, x, self.records, self.side)
        probability = (weights_for_period(tails, self.weights, self.records) * probabilities).sum()
        return self.side * (jnp.sqrt(1e-12 + probability) - jnp.sqrt((1 - self.level) / 2))
