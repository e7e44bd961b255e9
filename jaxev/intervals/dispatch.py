"""`jaxev.interval`: one call for every method."""

from statistics import NormalDist

import jax
import numpy as np

from jaxev.estimators.information import INFORMATION_KINDS
from jaxev.estimators.result import QUADRATURE_ELEMENTS, Fit, checked_periods
from jaxev.estimators.sample import has_estimate
from jaxev.intervals.delta import delta_limits
from jaxev.intervals.profile import likelihood_ratio_limits
from jaxev.intervals.result import Interval, Limits
from jaxev.intervals.target import Target
from jaxev.numerics.batching import batch_map
from jaxev.numerics.checks import require_choice, require_level
from jaxev.numerics.precision import namespace, working_precision
from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric

METHODS = ("profile", "delta")


def applicable_methods(fit: Fit, parameter: str | None = None) -> tuple[str, ...]:
    """The methods that suit a fit, with the default first."""
    return METHODS if fit.method == "mle" else ("delta",)


def interval(
    fit: Fit,
    periods: Numeric = None,
    method: str | None = None,
    level: float = 0.95,
    *,
    parameter: str | None = None,
    information: str = "observed",
) -> Interval:
    """Limits for the return levels of `periods`, or for one `parameter`, of every sample in a fit."""
    require_level(level)
    require_choice("information", information, INFORMATION_KINDS)
    if (periods is None) == (parameter is None):
        raise ValueError("give either periods, or parameter= with a name such as 'xi'")
    if parameter is not None:
        require_choice(f"{fit.model} parameter", parameter, fit.parameter_names)
    method = choose_method(fit, parameter, method)
    if periods is not None:
        periods = checked_periods(fit.family, fit.sample, periods)
    with working_precision(fit, periods) as precision:
        fit = precision.adopt(fit)
        periods = None if periods is None else precision.cast(periods)
        flat = precision.cast([1.0]) if periods is None else periods.ravel()
        estimate = fit.return_level(flat) if parameter is None else fit.params[parameter][..., None]
        xp = namespace(fit, flat)
        target, wanted = Target(fit.family, parameter), ~xp.isnan(estimate)
        critical = precision.cast(NormalDist().inv_cdf((1 + level) / 2))
        if method == "profile":
            limits = likelihood_ratio_limits(target, fit, flat, wanted, critical)
        else:
            limits = _delta(target, fit, flat, critical, information)
        shape = np.shape(fit.status) + np.shape(periods)
        parts: list[Numeric] = [x.reshape(shape) for x in _merge(fit, parameter, estimate, limits)]
        parts += [periods, method, float(level), parameter]
        return precision.deliver(Interval(*parts))


def choose_method(fit: Fit, parameter: str | None, method: str | None) -> str:
    suitable = applicable_methods(fit, parameter)
    if method is None:
        return suitable[0]
    require_choice("interval method", method, METHODS)
    if method not in suitable:
        what = f"the {parameter}" if parameter else "the return levels"
        raise ValueError(
            f"the {method} interval does not apply to {what} of a {fit.model} fit by {fit.method}; "
            f"use {', '.join(suitable)}"
        )
    return method


def _delta(
    target: Target, fit: Fit, periods: Numeric, critical: Numeric, information: str
) -> Limits:
    kind = information if fit.method == "mle" else "moments"
    return batch_map(
        delta_limits,
        (fit.theta, fit.sample),
        np.shape(fit.status),
        static=(target, kind),
        shared=(periods, critical),
        where=fit.ok,
        otherwise=Limits(np.nan, np.nan, int(Status.NO_VARIANCE)),
        elements=QUADRATURE_ELEMENTS if kind == "moments" else None,
    )


def _merge(fit: Fit, parameter: str | None, estimate: Numeric, limits: Limits) -> list[Numeric]:
    """Estimate, limits in the data's sign, the status that explains the most, and failures."""
    xp, of_fit = namespace(fit, estimate), fit.status[..., None]
    lower, upper, status, failures = limits
    if fit.minima and parameter in (None, "loc"):
        lower, upper = -upper, -lower
    missing = xp.isnan(estimate)
    status = xp.where(missing, int(Status.SHORT_PERIOD), status)
    status = xp.where(has_estimate(of_fit) & (status != int(Status.OK)), status, of_fit)
    lower, upper = (xp.where(missing, np.nan, x).astype(estimate.dtype) for x in (lower, upper))
    failures = xp.broadcast_to(failures, status.shape)
    return [estimate, lower, upper, *jax.tree.map(lambda x: x.astype(np.int32), [status, failures])]
