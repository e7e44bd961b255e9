"""Running interval methods on a batch, and turning their limits into the arrays of an `Interval`."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array

from jaxev.estimates.core import for_each_sample
from jaxev.estimates.estimate import Estimate
from jaxev.estimates.levels import evaluate_bound
from jaxev.estimates.posterior import median_of, predictive_levels
from jaxev.estimates.quantities import Bound, Quantity, QuantityTable
from jaxev.extremes.sample import Sample, has_estimate
from jaxev.intervals.base import IntervalMethod
from jaxev.intervals.bootstrap import Bootstrap, run_together
from jaxev.intervals.rate import widen_for_rate
from jaxev.intervals.registry import NoInterval
from jaxev.intervals.result import Limits
from jaxev.models.base import Model, Params
from jaxev.numerics.precision import host_precision, namespace, working_precision
from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric


class IntervalArrays(NamedTuple):
    """The fields of an `Interval` that lead with the batch's axes."""

    estimate: Numeric
    lower: Numeric
    upper: Numeric
    status: Numeric
    failures: Numeric


@for_each_sample
def compute_intervals(
    estimate: Estimate,
    quantity: Quantity,
    methods: list[IntervalMethod],
    needs_widening: list[bool],
    level: float,
    key: Array,
) -> list[IntervalArrays]:
    """Return each method's interval. `needs_widening` says which to widen for the rate of peaks."""
    bound = quantity.bind(estimate)
    with working_precision(estimate, quantity, bound.quantity, key) as precision:
        # Each step below then gives NumPy arrays, unless traced, and none is compiled by itself.
        with host_precision(precision.dtype.type):
            estimate = precision.adopt(estimate)
            if not precision.traced:
                bound = bound._replace(quantity=precision.adopt(bound.quantity))
            centre = _central_values(estimate, bound)
            all_limits = _run_methods(methods, estimate, bound.quantity, level, key)

            results = []
            for method, limits, widen in zip(methods, all_limits, needs_widening, strict=True):
                if limits is None:
                    limits = Limits(np.nan * centre, np.nan * centre, int(Status.OK))
                if widen:
                    origin = _origin_of_limits(estimate, bound, centre)
                    limits = widen_for_rate(limits, origin, estimate, bound, level)
                if method.holds_estimate:
                    limits = _widen_to_contain(limits, centre)
                results.append(_assemble(estimate, bound, centre, limits))
        return precision.deliver(results)


def _central_values(estimate: Estimate, bound: Bound) -> Numeric:
    """Return the values that an `Interval` reports as its estimate, for the upper tail."""
    if not estimate.is_posterior:
        return evaluate_bound(estimate, bound)
    quantity = bound.quantity
    if isinstance(quantity, QuantityTable) and quantity.is_level and not estimate.varies:
        return estimate.map_draws(predictive_levels, quantity)
    return estimate.map_draws(median_of, quantity)


def _origin_of_limits(estimate: Estimate, bound: Bound, centre: Numeric) -> Numeric:
    """Return the value from which the distance to a limit is measured: for a posterior, the median."""
    if estimate.is_posterior:
        return estimate.map_draws(median_of, bound.quantity)
    return centre


def _widen_to_contain(limits: Limits, centre: Numeric) -> Limits:
    xp = namespace(limits, centre)
    lower = xp.minimum(limits.lower, centre)
    upper = xp.maximum(limits.upper, centre)
    return limits._replace(lower=lower, upper=upper)


def _run_methods(
    methods: list[IntervalMethod], estimate: Estimate, quantity: Quantity, level: float, key: Array
) -> list[Limits | None]:
    """Return each method's limits, or None for `NoInterval`.

    The kernels of a family of logarithms work on the logs, as does its delta method.
    """
    fit_to_logs = estimate.of_logs()
    is_log_family = fit_to_logs.family is not estimate.family
    if is_log_family and not quantity._suits_logs:
        quantity = _InDataUnits(quantity, estimate.kernel)
    all_limits = _run_sharing_refits(methods, fit_to_logs, quantity, level, key)
    if is_log_family and quantity.is_level and quantity._suits_logs:
        return [_limits_from_logs(limits, estimate.family) for limits in all_limits]
    return all_limits


def _run_sharing_refits(
    methods: list[IntervalMethod], estimate: Estimate, quantity: Quantity, level: float, key: Array
) -> list[Limits | None]:
    """Run each method in turn, but run together the bootstraps that refit the same resamples."""
    without_candidates = estimate.with_sample(estimate.sample._replace(candidates=None))
    results: dict[int, Limits | None] = {}
    for index, method in enumerate(methods):
        if index in results:
            continue
        if isinstance(method, NoInterval):
            results[index] = None
        elif isinstance(method, Bootstrap) and type(method).run is Bootstrap.run:
            group = _sharing_refits_with(method, index, methods)
            limits = run_together(list(group.values()), without_candidates, quantity, level, key)
            results.update(zip(group, limits, strict=True))
        elif method.needs_candidates:
            results[index] = method.run(estimate, quantity, level, key)
        else:
            results[index] = method.run(without_candidates, quantity, level, key)
    return [results[index] for index in range(len(methods))]


def _sharing_refits_with(
    bootstrap: Bootstrap, position: int, methods: list[IntervalMethod]
) -> dict[int, Bootstrap]:
    """Return, by their positions, a bootstrap and the other methods that share its refits."""
    group = {}
    for index, method in enumerate(methods):
        if index == position or bootstrap.shares_refits_with(method):
            assert isinstance(method, Bootstrap)
            group[index] = method
    return group


class _InDataUnits(Quantity):
    """A quantity of a family of logarithms, for an estimate that is a fit to the logs."""

    def __init__(self, quantity: Quantity, model: Model) -> None:
        self.quantity = quantity
        self.model = model
        self.is_level = quantity.is_level

    def __call__(self, model: Model, params: Params, sample: Sample) -> Array:
        family: Any = self.model._family
        values = family.from_logs(sample.values)
        return self.quantity(self.model, params, sample._replace(values=values))


def _limits_from_logs(limits: Limits | None, family: Any) -> Limits | None:
    if limits is None:
        return None
    lower = family.from_logs(limits.lower)
    upper = family.from_logs(limits.upper)
    return limits._replace(lower=lower, upper=upper)


def _assemble(estimate: Estimate, bound: Bound, centre: Numeric, limits: Limits) -> IntervalArrays:
    """Give limits their most informative status, the data's own sign, and the requested shape."""
    xp = namespace(estimate, centre, limits)
    batch_axes = np.ndim(estimate.status)
    quantity_axes = np.ndim(centre) - batch_axes
    fit_status = xp.reshape(estimate.status, np.shape(estimate.status) + (1,) * quantity_axes)
    centre = bound.where_observed(centre)
    is_missing = xp.isnan(centre)

    missing_status = Status.SHORT_PERIOD if bound.quantity.is_level else Status.DEGENERATE
    status = xp.where(is_missing, int(missing_status), limits.status)
    # The fit's status stands if the fit failed, or if the interval has nothing to add to it.
    status = xp.where(has_estimate(fit_status) & (status != int(Status.OK)), status, fit_status)
    status = bound.where_observed(status, int(Status.TOO_FEW))

    failures = xp.where(is_missing, 0, limits.failures)
    lower = xp.where(is_missing, np.nan, limits.lower).astype(centre.dtype)
    upper = xp.where(is_missing, np.nan, limits.upper).astype(centre.dtype)
    if bound.quantity.changes_sign:
        centre = estimate.orientation.values(centre)
        lower, upper = estimate.orientation.limits(lower, upper)
    return IntervalArrays(
        estimate=bound.reshape(centre, batch_axes),
        lower=bound.reshape(lower, batch_axes),
        upper=bound.reshape(upper, batch_axes),
        status=bound.reshape(status.astype(np.int32), batch_axes),
        failures=bound.reshape(failures.astype(np.int32), batch_axes),
    )
