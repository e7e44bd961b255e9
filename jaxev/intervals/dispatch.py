"""`jaxev.interval`: one call for every estimate, quantity and method."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Array

from jaxev._compat.paths import released_names
from jaxev.estimates.core import for_each_sample
from jaxev.estimates.estimate import Estimate
from jaxev.estimates.levels import evaluate_bound
from jaxev.estimates.posterior import median_of, predictive_levels
from jaxev.estimates.quantities import (
    Bound,
    Parameter,
    Quantity,
    ReturnLevel,
    Table,
    as_quantity,
    levels_or_parameter,
)
from jaxev.extremes.sample import has_estimate
from jaxev.intervals.base import IntervalMethod
from jaxev.intervals.bootstrap import Bootstrap, run_together
from jaxev.intervals.credible import shares_score_with_rate
from jaxev.intervals.delta import Delta
from jaxev.intervals.rate import widened_for_the_rate
from jaxev.intervals.registry import AnyInterval, NoInterval, choose_interval
from jaxev.intervals.result import Interval, Limits
from jaxev.kernels.information import INFORMATION_KINDS
from jaxev.models.base import At
from jaxev.numerics.checks import require_choice, require_level
from jaxev.numerics.notes import warn
from jaxev.numerics.precision import as_key, host_precision, namespace, working_precision
from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric

__getattr__ = released_names(__name__)

_USUAL_RESAMPLES = 1000


def interval(
    fit: Estimate,
    periods: Numeric = None,
    method: AnyInterval | None = None,
    level: float = 0.95,
    seed: Numeric = 0,
    *,
    parameter: str | None = None,
    resamples: int = _USUAL_RESAMPLES,
    information: str = "observed",
    at: At = None,
    quantity: Quantity | Callable[..., Numeric] | None = None,
) -> Interval:
    """Return limits for the return levels, a parameter or any other quantity, of every sample.

    Args:
        fit: the result of `jaxev.fit` or `jaxev.posterior`.
        periods: in years. Give these, or `parameter`, or `quantity`.
        method: "calibrated" (the default for a family's levels by ML), "profile" (the default for
            anything else by ML), "laplace" (that with smooth terms), "delta", "bootstrap",
            "adjusted-bootstrap" (the default for PWM), "parametric-bootstrap",
            "adjusted-parametric-bootstrap" or "studentised-bootstrap".
            For a posterior: "equal-tailed" (the default), "hpd" or "envelope".
            With threshold="auto": "averaged" (the default), or any of these, which take it as given.
            Or any `IntervalMethod`, which carries its own options.
            For peaks, a default allows for the uncertainty in their rate. So do
            "calibrated", "averaged", "equal-tailed" and "hpd" by name; the others take it as known.
        level: the share of the time that the interval should hold the truth.
        seed: a whole number or a JAX key, for the bootstraps and "laplace".
        parameter: a name from `fit.params`.
        resamples: for a bootstrap that is given by name.
        information: "observed" or "expected", for the standard errors of a plain family's ML fit.
        at: for a model with covariates, the values at which to fix them, such as {"year": 2050}.
        quantity: a JAX function from one sample's `params` to a number or an array, such as
            `lambda params: params["loc"] - params["scale"] / params["xi"]`; one of
            `(model, params, sample)`, as `Quantity.__call__` describes them; or a `Quantity`. The
            `params` of a regression are on the scale of each link, so there "scale" is its logarithm.

    Returns:
        Limits with the batch's shape and then the quantity's. Its `estimate` is the value at the
        point estimate. For a posterior it is the median, but for the levels of a model that does not
        vary, where it is the predictive level.

    >>> import jaxev
    >>> fit = jaxev.goda_sample().fit()
    >>> limits = interval(fit, 50, "profile")
    >>> round(float(limits.lower), 2), round(float(limits.upper), 2)
    (7.73, 12.12)
    >>> mean_excess = interval(fit, quantity=lambda params: params["scale"] / (1 - params["xi"]))
    >>> round(float(mean_excess.estimate), 2)
    1.56
    """
    if callable(periods):
        raise ValueError("give a function of the parameters as quantity=, and not as the periods")
    if parameter is not None and at:
        warn("at= has no effect on a parameter; for its value at a covariate, use quantity=")
    if not _is_named(method) and (resamples, information) != (_USUAL_RESAMPLES, "observed"):
        warn("resamples and information have no effect on an IntervalMethod, which carries its own")
    if quantity is None:
        if periods is None and parameter is None:
            raise ValueError(
                "give either periods, or parameter= with a name such as 'xi', or quantity="
            )
        quantity = levels_or_parameter(periods, parameter, at)
    elif periods is not None or parameter is not None or at:
        raise ValueError("quantity= takes the place of periods, parameter and at; give only one")
    quantity = as_quantity(quantity)
    return intervals_of(fit, quantity, [method], level, seed, resamples, information)[0]


def intervals_of(
    estimate: Estimate,
    quantity: Quantity,
    methods: Sequence[AnyInterval | None],
    level: float = 0.95,
    seed: Numeric = 0,
    resamples: int = _USUAL_RESAMPLES,
    information: str = "observed",
) -> list[Interval]:
    """Return `interval` by each method, without repeating refits that two of them share."""
    require_level(level)
    require_choice("information", information, INFORMATION_KINDS)
    if not hasattr(estimate, "unwrapped"):
        raise ValueError(
            f"expected the result of jaxev.fit or jaxev.posterior, not {type(estimate).__name__}"
        )
    estimate = estimate.unwrapped()
    if information != "observed" and estimate.curvature is not None:
        warn(f"{estimate.model} has no expected information here, so the observed one is used")
        information = "observed"
    chosen = []
    for asked in methods:
        method = choose_interval(estimate, quantity, asked)
        if _is_named(asked):
            method = _with_options(method, resamples, information)
        chosen.append(method)
    widened = [_lacks_rate(estimate, quantity, *pair) for pair in zip(chosen, methods, strict=True)]
    results = _compute(estimate, quantity, chosen, widened, float(level), as_key(seed))
    periods = None
    if isinstance(quantity, ReturnLevel):
        with working_precision(results[0]) as precision:
            periods = precision.deliver(precision.cast(quantity.periods))
    parameter = quantity.name if isinstance(quantity, Parameter) else None
    own_axes = np.ndim(results[0][0]) - np.ndim(estimate.status)
    return [
        Interval(
            centre,
            lower,
            upper,
            status,
            failures,
            periods,
            method.name,
            float(level),
            parameter,
            own_axes,
        )
        for (centre, lower, upper, status, failures), method in zip(results, chosen, strict=True)
    ]


def _is_named(method: AnyInterval | None) -> bool:
    """Whether it is the default or a registered name, and not an object or "module:Class"."""
    return method is None or (isinstance(method, str) and ":" not in method)


def _with_options(method: IntervalMethod, resamples: int, information: str) -> IntervalMethod:
    """A name takes its options from the arguments of `interval`."""
    if type(method) is Bootstrap:
        return Bootstrap(method.scheme, method.kind, resamples, information)
    return Delta(information) if type(method) is Delta else method


def _lacks_rate(
    estimate: Estimate, quantity: Quantity, method: IntervalMethod, asked: AnyInterval | None
) -> bool:
    """Whether limits should allow for the rate of peaks, and do not yet."""
    if isinstance(quantity, Parameter) or not estimate.uses_threshold:
        return False
    if method.allows_for_rate or estimate.kernel._models_the_rate:
        return False
    if estimate.is_posterior:
        return not (isinstance(quantity, ReturnLevel) and shares_score_with_rate(estimate))
    return asked is None


@for_each_sample
def _compute(
    estimate: Estimate,
    quantity: Quantity,
    methods: list[IntervalMethod],
    widened: list[bool],
    level: float,
    key: Array,
) -> list[tuple]:
    """For each method, the five arrays of an `Interval`."""
    bound = quantity.bind(estimate)
    with working_precision(estimate, quantity, bound.quantity, key) as precision:
        # Each step below then gives NumPy arrays, unless traced, and none is compiled by itself.
        with host_precision(precision.dtype.type):
            estimate = precision.adopt(estimate)
            if not precision.traced:
                bound = bound._replace(quantity=precision.adopt(bound.quantity))
            centre = _central_values(estimate, bound)
            results = []
            for method, limits, widen in zip(
                methods, _run_all(methods, estimate, bound, level, key), widened, strict=True
            ):
                if limits is None:
                    limits = Limits(np.nan * centre, np.nan * centre, int(Status.OK))
                if widen:
                    limits = widened_for_the_rate(
                        limits, _middle(estimate, bound, centre), estimate, bound, level
                    )
                if method.holds_estimate:
                    xp = namespace(limits, centre)
                    lower = xp.minimum(limits.lower, centre)
                    limits = limits._replace(lower=lower, upper=xp.maximum(limits.upper, centre))
                results.append(_finish(estimate, bound, centre, limits))
        return precision.deliver(results)


def _central_values(estimate: Estimate, bound: Bound) -> Numeric:
    if not estimate.is_posterior:
        return evaluate_bound(estimate, bound)
    is_predictive = (
        isinstance(bound.quantity, Table) and bound.quantity.is_level and not estimate.varies
    )
    return estimate.map_draws(predictive_levels if is_predictive else median_of, bound.quantity)


def _middle(estimate: Estimate, bound: Bound, centre: Numeric) -> Numeric:
    """The value from which limits reach out. For a posterior it is the median."""
    return estimate.map_draws(median_of, bound.quantity) if estimate.is_posterior else centre


def _run_all(
    methods: list[IntervalMethod], estimate: Estimate, bound: Bound, level: float, key: Array
) -> list[Limits | None]:
    quantity = bound.quantity
    # The plain kernels of a family of logarithms work on the logs, as does its delta method.
    on_logs = estimate.of_logs()
    if on_logs.family is not estimate.family and not quantity._suits_logs:
        quantity = _OnOwnScale(quantity, estimate.kernel)
    bare = on_logs.with_sample(on_logs.sample._replace(candidates=None))
    results: dict[int, Limits | None] = {}
    for place, method in enumerate(methods):
        if place in results:
            continue
        if isinstance(method, NoInterval):
            results[place] = None
        elif isinstance(method, Bootstrap) and type(method).run is Bootstrap.run:
            alike = [i for i, x in enumerate(methods) if i == place or method.shares_refits_with(x)]
            group: Any = [methods[i] for i in alike]
            results |= zip(alike, run_together(group, bare, quantity, level, key), strict=True)
        else:
            results[place] = method.run(
                on_logs if method.needs_candidates else bare, quantity, level, key
            )
    ordered = [results[place] for place in range(len(methods))]
    if on_logs.family is estimate.family or not (quantity.is_level and quantity._suits_logs):
        return ordered
    return [limits and _from_logs(limits, estimate.family) for limits in ordered]


class _OnOwnScale(Quantity):
    """A quantity of a family of logarithms, for an estimate that is a fit to the logs."""

    def __init__(self, quantity: Quantity, model: Any) -> None:
        self.quantity = quantity
        self.model = model
        self.is_level = quantity.is_level

    def __call__(self, model: Any, params: Any, sample: Any) -> Array:
        family = self.model.family
        values = family.side * family.base ** (family.side * sample.values)
        return self.quantity(self.model, params, sample._replace(values=values))


def _from_logs(limits: Limits, family: Any) -> Limits:
    lower = family.side * family.base ** (family.side * limits.lower)
    return limits._replace(
        lower=lower, upper=family.side * family.base ** (family.side * limits.upper)
    )


def _finish(estimate: Estimate, bound: Bound, centre: Numeric, limits: Limits) -> tuple:
    """Give the status that explains the most, the data's own sign, and the shape asked for."""
    xp = namespace(estimate, centre, limits)
    axes = np.ndim(estimate.status)
    of_fit = xp.reshape(
        estimate.status, np.shape(estimate.status) + (1,) * (np.ndim(centre) - axes)
    )
    centre = bound.where_observed(centre)
    missing = xp.isnan(centre)
    no_value = Status.SHORT_PERIOD if bound.quantity.is_level else Status.DEGENERATE
    status = xp.where(missing, int(no_value), limits.status)
    status = xp.where(has_estimate(of_fit) & (status != int(Status.OK)), status, of_fit)
    status = bound.where_observed(status, int(Status.TOO_FEW))
    failures = xp.where(missing, 0, limits.failures)
    lower = xp.where(missing, np.nan, limits.lower).astype(centre.dtype)
    upper = xp.where(missing, np.nan, limits.upper).astype(centre.dtype)
    if bound.quantity.changes_sign:
        centre = estimate.orientation.values(centre)
        lower, upper = estimate.orientation.limits(lower, upper)
    arrays = centre, lower, upper, status.astype(np.int32), failures.astype(np.int32)
    return tuple(bound.reshape(x, axes) for x in arrays)
