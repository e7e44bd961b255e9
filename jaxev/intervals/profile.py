"""Intervals whose limits lie where the signed root of the likelihood ratio has a critical value."""

from dataclasses import dataclass
from functools import partial
from statistics import NormalDist
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxev._compat.paths import released_names
from jaxev.distributions import GPD, ExtendedGPD, Family
from jaxev.estimates.estimate import Estimate
from jaxev.estimates.quantities import Parameter, Quantity, QuantityTable, ReturnLevel
from jaxev.extremes.sample import status_where
from jaxev.intervals.base import IntervalMethod, normal_score, reason_unless_maximum_likelihood
from jaxev.intervals.calibration import calibrated_criticals, calibrated_factors
from jaxev.intervals.family_profile import likelihood_ratio_limits
from jaxev.intervals.general_profile import CriticalsByShape, profile_limit
from jaxev.intervals.result import Limits
from jaxev.intervals.target import Target
from jaxev.models.base import Model, plain_family
from jaxev.models.stationary import Stationary
from jaxev.numerics.precision import is_traced, namespace, working_precision
from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric, PyTree, Scalar

__getattr__ = released_names(__name__)


@dataclass(frozen=True, repr=False)
class Profile(IntervalMethod):
    """The profile-likelihood interval, named "profile".

    It holds the values q for which 2 (l_max - l(q)) <= z^2, where l(q) is the greatest
    log-likelihood with the quantity at q, and z is the normal quantile (Coles 2001). It suits any
    quantity of any model that is fitted by maximum likelihood and has no smooth terms. A limit that
    the data do not bound is infinite, with the status `unbounded`.

    Example:
        >>> import jaxev
        >>> limits = jaxev.interval(jaxev.goda_sample().fit(), 50, Profile())
        >>> round(float(limits.lower), 2), round(float(limits.upper), 2)
        (7.73, 12.12)
    """

    name = "profile"

    def cannot(self, estimate: Estimate, quantity: Quantity) -> str | None:
        """Refuse a fit that is not by maximum likelihood, or that has smooth terms."""
        if reason := reason_unless_maximum_likelihood(estimate):
            return reason
        if estimate.kernel._is_smooth:
            return "smooth terms make its likelihood ratio unreliable"
        return None

    def run(self, estimate: Estimate, quantity: Quantity, level: float, key: Array) -> Limits:
        """Return a batch's limits, by faster kernels for a plain family's levels and parameters."""
        is_table_of_levels = isinstance(quantity, QuantityTable) and quantity.is_level
        has_family_kernels = is_table_of_levels or isinstance(quantity, Parameter)
        if estimate.curvature is not None or not has_family_kernels:
            return super().run(estimate, quantity, level, key)
        with working_precision(estimate, quantity) as precision:
            critical = precision.cast(NormalDist().inv_cdf((1 + level) / 2))
            estimate, quantity = precision.adopt((estimate, quantity))
            if isinstance(quantity, Parameter):
                return _family_parameter_limits(estimate, quantity, critical)
            assert isinstance(quantity, QuantityTable)
            return _family_level_limits(estimate, quantity, critical)

    def limits(self, estimate: Estimate, quantity: Quantity, level: Scalar, key: Array) -> Limits:
        """Return one sample's limits, by a search that suits any model and quantity."""
        criticals = normal_score(level) * jnp.array([-1, 1], level.dtype)

        def both_limits(element: Quantity) -> tuple[Array, Array]:
            # The sides are taken in turn: a `vmap` over nested loops is slow to trace.
            return jax.lax.map(partial(profile_limit, estimate, element), criticals)

        ends, statuses = quantity.map_elements(both_limits, estimate, in_turn=True)
        return _limits_from_ends(ends, statuses)


@dataclass(frozen=True, repr=False)
class Calibrated(IntervalMethod):
    """The profile interval with simulated critical values, named "calibrated".

    It is the default for the return levels of a plain family's ML fit. In place of the normal
    quantile, each limit takes a quantile of the signed root of the likelihood ratio, simulated under
    the fit with the level held at that limit. So each tail has its nominal probability even in a
    small sample. For peaks, it also allows for the uncertainty in their rate.

    Rounded values take the critical values of as many exact ones, and censored values are not counted.
    The extended GPD takes the critical values of the GPD, whose upper tail it shares.

    Example:
        >>> import jaxev
        >>> limits = jaxev.interval(jaxev.goda_sample().fit(), 50, Calibrated())
        >>> bool(limits.upper > 12.12)  # the upper limit of the profile interval
        True
    """

    name = "calibrated"
    allows_for_rate = True

    def cannot(self, estimate: Estimate, quantity: Quantity) -> str | None:
        """Refuse anything but the return levels of an ML fit that has critical values."""
        if reason := reason_unless_maximum_likelihood(estimate):
            return reason
        if plain_family(estimate.kernel) is None and not _is_extended_gpd(estimate.kernel):
            return "it is written for stationary families with one shape, and no prior"
        if not isinstance(quantity, ReturnLevel):
            return "it is tabulated only for the return levels of a plain family"
        return None

    def run(self, estimate: Estimate, quantity: Any, level: float, key: Array) -> Limits:
        """Return a batch's limits, for a `ReturnLevel` that has been bound to the estimate."""
        if _is_extended_gpd(estimate.kernel):
            return estimate.map_samples(
                _extended_gpd_limits, quantity, static=(level,), elements=4 * estimate.work
            )
        with working_precision(estimate, quantity) as precision:
            fit, levels = precision.adopt((estimate, quantity))
            fit = _fit_to_sizes(fit)
            periods = levels.arguments
            # With concrete periods, a user's family simulates only the tables that they need.
            if is_traced(quantity.arguments):
                table_periods = periods
            else:
                table_periods = np.asarray(quantity.arguments, precision.dtype)
            criticals = calibrated_criticals(fit, table_periods, level)
            factors = calibrated_factors(fit, periods, level)
            return _family_level_limits(fit, levels, criticals, factors)


def _limits_from_ends(ends: Float[Array, "... 2"], statuses: Int[Array, "... 2"]) -> Limits:
    """Return limits from the results of `profile_limit`, with the two sides along a last axis."""
    either_failed = (statuses == int(Status.NOT_CONVERGED)).any(-1)
    status = status_where(either_failed, Status.NOT_CONVERGED, statuses.max(-1))
    return Limits(ends[..., 0], ends[..., 1], status, jnp.zeros_like(status))


def _is_extended_gpd(model: Model) -> bool:
    """Whether a model is the stationary extended GPD, with no prior."""
    return type(model) is Stationary and model.family is ExtendedGPD and not model.prior


def _extended_gpd_limits(level: float, estimate: Estimate, levels: QuantityTable) -> Limits:
    """Return one sample's limits by the general profile, with the GPD's critical values."""
    periods = levels.arguments
    params = {name: estimate.model_params[name] for name in ("scale", "xi")}
    as_gpd = Estimate.of(
        Stationary(GPD),
        estimate.sample,
        estimate.estimator,
        params,
        estimate.loglik,
        estimate.status,
    )
    criticals = calibrated_criticals(as_gpd, periods, level)
    limit_periods = periods[:, None] * calibrated_factors(as_gpd, periods, level)
    sides = jnp.broadcast_to(jnp.array([-1, 1], periods.dtype), limit_periods.shape)
    nodes = jnp.array(GPD.shape_nodes, periods.dtype)
    # One row for each limit, so that a single loop takes them in turn.
    rows = (limit_periods.ravel(), sides.ravel(), criticals.reshape(-1, len(nodes)))

    def limits_at(place: PyTree) -> Limits:
        def one_limit(row: tuple[Scalar, Scalar, Array]) -> tuple[Array, Array]:
            period, side, sizes = row
            by_shape = CriticalsByShape(nodes, sizes)
            return profile_limit(estimate, levels.kind(period, place), side, by_shape)

        ends, statuses = jax.lax.map(one_limit, rows)
        # A model of peaks says nothing of levels under its threshold.
        ends = jnp.maximum(ends, estimate.sample.threshold)
        return _limits_from_ends(ends.reshape(-1, 2), statuses.reshape(-1, 2))

    return levels.map_places(limits_at)


def _family_of(estimate: Estimate) -> Family:
    assert estimate.family is not None
    return estimate.family


def _fit_to_sizes(estimate: Estimate) -> Estimate:
    """Return a point process's fit as that of its peaks' sizes alone, and any other fit as it is."""
    family = _family_of(estimate).observation_family()
    if family is estimate.family:
        return estimate
    sample = estimate.sample
    sizes = estimate.distribution.observation(sample.threshold)
    count_loglik = sample.n * (namespace(estimate).log(sample.rate) - 1)
    loglik = estimate.loglik - count_loglik
    params = {"scale": sizes.scale, "xi": sizes.shape}
    return Estimate.of(
        Stationary(family), sample, estimate.estimator, params, loglik, estimate.status
    )


def _family_parameter_limits(estimate: Estimate, parameter: Parameter, critical: Numeric) -> Limits:
    """Return the limits of a plain family's parameter."""
    xp = namespace(estimate, parameter)
    target = Target(_family_of(estimate), parameter.name)
    any_period = xp.ones(1, estimate.vector.dtype)
    lower, upper, status, _ = likelihood_ratio_limits(target, estimate, any_period, True, critical)
    shape = np.shape(estimate.status)
    return Limits(xp.reshape(lower, shape), xp.reshape(upper, shape), xp.reshape(status, shape))


def _family_level_limits(
    estimate: Estimate, levels: QuantityTable, criticals: Numeric, factors: Numeric = 1
) -> Limits:
    """Return the limits of a plain family's levels, which are the same at each of a table's places."""
    xp = namespace(estimate, levels)
    batch_shape = np.shape(estimate.status)
    periods = levels.arguments
    events = estimate.sample.rate[..., None] * periods.reshape((1,) * len(batch_shape) + (-1,))
    # Yearly maxima have no rate, and their NaN must count as a level that exists.
    has_level = ~(events <= 1)
    target = Target(_family_of(estimate), None)
    limits = likelihood_ratio_limits(target, estimate, periods, has_level, criticals, factors)

    def at_each_place(array: Numeric) -> Numeric:
        return xp.broadcast_to(array[..., None, :], (*batch_shape, levels.count, len(periods)))

    return Limits(
        at_each_place(limits.lower), at_each_place(limits.upper), at_each_place(limits.status)
    )
