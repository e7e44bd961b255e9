"""`jaxev.interval`: one call for every method."""

import dataclasses
from collections.abc import Sequence
from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np

from jaxev.extremes.sample import has_estimate
from jaxev.inference.estimate import Estimate
from jaxev.inference.fit_result import QUADRATURE_ELEMENTS, Fit, checked_periods
from jaxev.inference.information import INFORMATION_KINDS
from jaxev.inference.methods import Task
from jaxev.inference.model_fit import At, ModelFit
from jaxev.inference.posteriors.posterior import Posterior
from jaxev.intervals.bootstrap import BOOTSTRAPS, Scheme, bootstrap_limits, require_resamples
from jaxev.intervals.calibration import calibrated_criticals
from jaxev.intervals.delta import delta_limits
from jaxev.intervals.methods import choose_interval, suitable_intervals
from jaxev.intervals.of_models import model_interval
from jaxev.intervals.profile import likelihood_ratio_limits
from jaxev.intervals.result import Interval, Limits
from jaxev.intervals.target import Target
from jaxev.models.stationary import Stationary
from jaxev.numerics.batching import batch_map
from jaxev.numerics.checks import require_choice, require_level
from jaxev.numerics.precision import as_key, is_traced, namespace, working_precision
from jaxev.numerics.sharding import on_devices
from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric

METHODS = ("calibrated", "profile", "delta", *BOOTSTRAPS)


def _task(fit: Any, parameter: str | None) -> tuple[Task, str]:
    if fit.method == "map":
        raise ValueError("a MAP has no interval of its own; pass the posterior")
    general = fit.intervals == "general"
    model = fit.definition if general else Stationary(fit.family)
    task = Task(
        model, fit.sample.grouped, False, general and bool(fit.kernel.smooth_blocks), parameter
    )
    return task, "grid" if fit.intervals == "credible" else fit.method


def applicable_methods(fit: Estimate, parameter: str | None = None) -> tuple[str, ...]:
    """The methods that suit a fit, with the default first."""
    return suitable_intervals(*_task(fit, parameter))


def choose_method(fit: Estimate, parameter: str | None, method: str | None) -> str:
    return choose_interval(*_task(fit, parameter), method)


def interval(
    fit: Estimate,
    periods: Numeric = None,
    method: str | None = None,
    level: float = 0.95,
    seed: Numeric = 0,
    *,
    parameter: str | None = None,
    resamples: int = 1000,
    information: str = "observed",
    at: At = None,
) -> Interval:
    """Limits for the return levels of `periods`, or for one `parameter`, of every sample.

    Args:
        method: "calibrated" (the default for ML), "profile", "delta", "bootstrap",
            "adjusted-bootstrap" (the default for PWM), "parametric-bootstrap",
            "adjusted-parametric-bootstrap" or "studentised-bootstrap".
            For a posterior: "equal-tailed" (the default), "hpd" or "envelope".
            For a `ModelFit`: "profile" (the default), or with smooth terms "laplace".
        level: the share of the time that the interval should hold the truth.
        seed: a whole number or a JAX key, for the bootstraps. The other methods are not random.
        parameter: a name from `fit.parameter_names`, in place of `periods`.
        information: "observed" or "expected", for the standard errors of an ML fit.
        at: for a model with covariates, the values at which to fix them, such as {"year": 2050}.

    >>> import jaxev
    >>> limits = interval(jaxev.goda_sample().fit(), 50, "profile")
    >>> round(float(limits.lower), 2), round(float(limits.upper), 2)
    (7.73, 12.12)
    """
    return several_intervals(
        fit, periods, [method], level, seed, parameter, resamples, information, at
    )[0]


@on_devices
def several_intervals(
    fit: Any,
    periods: Numeric,
    methods: Sequence[str | None],
    level: float,
    seed: Numeric,
    parameter: str | None = None,
    resamples: int = 1000,
    information: str = "observed",
    at: At = None,
) -> list[Interval]:
    """`interval` for each method, without repeating resamples that two of them share."""
    require_level(level)
    require_choice("information", information, INFORMATION_KINDS)
    if getattr(fit, "intervals", "smooth") == "smooth":
        raise ValueError(
            f"expected the result of jaxev.fit or jaxev.posterior, not {type(fit).__name__}"
        )
    if (periods is None) == (parameter is None):
        raise ValueError("give either periods, or parameter= with a name such as 'xi'")
    if parameter is not None:
        require_choice(f"{fit.model} parameter", parameter, fit.parameter_names)
    chosen, key = [choose_method(fit, parameter, method) for method in methods], as_key(seed)
    if fit.intervals == "general":
        return [_of_a_model(fit, periods, x, level, key, resamples, at, parameter) for x in chosen]
    if at:
        raise ValueError(f"at= is for a model with covariates, and {fit.model} has none")
    periods = periods if parameter else checked_periods(fit.family, fit.sample, periods)
    if fit.is_posterior:
        return [_credible(fit, periods, parameter, method, level) for method in chosen]
    if set(chosen) & set(BOOTSTRAPS):
        require_resamples(resamples, level)
    with working_precision(fit, periods, key) as precision:
        fit, target = precision.adopt(fit), Target(fit.family, parameter)
        flat = precision.cast([1.0] if periods is None else periods).ravel()
        estimate = fit.return_level(flat) if parameter is None else fit.params[parameter][..., None]
        kind = information if fit.method == "mle" else "moments"
        normal = precision.cast(NormalDist().inv_cdf((1 + level) / 2))

        @cache
        def resampled(scheme: Scheme) -> tuple[Limits, ...]:
            return bootstrap_limits(
                target, scheme, kind, fit, flat, precision.cast(level), resamples, key
            )

        def limits_by(method: str) -> Limits:
            if method in BOOTSTRAPS:
                scheme, adjusted = BOOTSTRAPS[method]
                return resampled(scheme)[adjusted]
            if method == "delta":
                return _delta(target, kind, fit, flat, normal)
            critical = normal
            if method == "calibrated":
                visible = (
                    flat if is_traced(periods) else np.asarray(periods, precision.dtype).ravel()
                )
                critical = calibrated_criticals(fit, visible, level)
            return likelihood_ratio_limits(target, fit, flat, estimate == estimate, critical)

        def package(method: str) -> Interval:
            shape = np.shape(fit.status) + np.shape(periods)
            parts = [x.reshape(shape) for x in _merge(fit, parameter, estimate, limits_by(method))]
            parts += [precision.adopt(periods), method, float(level), parameter]
            return precision.deliver(Interval(*parts))

        return [package(method) for method in chosen]


def _of_a_model(
    fit: ModelFit,
    periods: Numeric,
    method: str,
    level: float,
    key: Numeric,
    resamples: int,
    at: At,
    parameter: str | None,
) -> Interval:
    found = model_interval(fit, periods, method, level, key, resamples, [(at, None)], parameter)
    shape = np.shape(fit.status) + np.shape(periods)
    parts = {name: x.reshape(shape)[()] for name, x in list(vars(found).items())[:5]}
    if fit.is_posterior and not fit.varies and parameter is None:
        parts["estimate"] = fit.predictive_return_level(periods)
    return dataclasses.replace(found, **parts, periods=None if parameter else found.periods)


def _credible(
    post: Posterior, periods: Numeric, parameter: str | None, method: str, level: float
) -> Interval:
    lower, upper = post.credible_limits(periods, parameter, method, level)
    estimate = (
        post.predictive_return_level(periods)
        if parameter is None
        else post.median(parameter=parameter)
    )
    xp = namespace(post, periods)
    status = xp.reshape(post.status, np.shape(post.status) + (1,) * np.ndim(periods))
    status = xp.where(xp.isnan(estimate) & has_estimate(status), int(Status.SHORT_PERIOD), status)
    parts = estimate, lower, upper, status[()], 0 * status, periods
    return Interval(*parts, method, float(level), parameter)


def _delta(target: Target, kind: str, fit: Fit, periods: Numeric, critical: Numeric) -> Limits:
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
    failures = xp.where(missing, 0, failures)
    return [estimate, lower, upper, status.astype(np.int32), failures.astype(np.int32)]
