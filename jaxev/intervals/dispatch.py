"""`jaxev.interval`: one call for every method."""

from collections.abc import Sequence
from functools import cache
from statistics import NormalDist

import numpy as np

from jaxev.extremes.sample import has_estimate
from jaxev.inference.fit_result import QUADRATURE_ELEMENTS, Fit, checked_periods
from jaxev.inference.information import INFORMATION_KINDS
from jaxev.inference.least_squares import LEAST_SQUARES
from jaxev.inference.posteriors.posterior import CREDIBLE_METHODS, Posterior
from jaxev.intervals.bootstrap import BOOTSTRAPS, Scheme, bootstrap_limits, require_resamples
from jaxev.intervals.calibration import calibrated_criticals
from jaxev.intervals.delta import delta_limits
from jaxev.intervals.profile import likelihood_ratio_limits
from jaxev.intervals.result import Interval, Limits
from jaxev.intervals.target import Target
from jaxev.numerics.batching import batch_map
from jaxev.numerics.checks import require_choice, require_level
from jaxev.numerics.precision import as_key, is_traced, namespace, working_precision
from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric

METHODS = ("calibrated", "profile", "delta", *BOOTSTRAPS)


def applicable_methods(fit: Fit | Posterior, parameter: str | None = None) -> tuple[str, ...]:
    """The methods that suit a fit, with the default first."""
    if isinstance(fit, Posterior):
        return CREDIBLE_METHODS
    if fit.method == "map":
        raise ValueError("a MAP has no interval of its own; pass the posterior")
    if fit.method in LEAST_SQUARES:
        return ("parametric-bootstrap", "bootstrap")
    if fit.sample.grouped:
        return tuple(name for name in METHODS[1:] if "parametric" not in name)
    if fit.method != "mle":
        return tuple(dict.fromkeys(("adjusted-bootstrap", *METHODS[2:])))
    calibrates = parameter is None and fit.family.observation_family() is fit.family
    return METHODS if calibrates else METHODS[1:]


def choose_method(fit: Fit | Posterior, parameter: str | None, method: str | None) -> str:
    suitable = applicable_methods(fit, parameter)
    if method is None:
        return suitable[0]
    require_choice("interval method", method, METHODS + CREDIBLE_METHODS)
    if method not in suitable:
        what = f"the {parameter}" if parameter else "the return levels"
        raise ValueError(
            f"the {method} interval does not apply to {what} of a {fit.model} fit by {fit.method}; "
            f"use {', '.join(suitable)}"
        )
    return method


def interval(
    fit: Fit | Posterior,
    periods: Numeric = None,
    method: str | None = None,
    level: float = 0.95,
    seed: Numeric = 0,
    *,
    parameter: str | None = None,
    resamples: int = 1000,
    information: str = "observed",
) -> Interval:
    """Limits for the return levels of `periods`, or for one `parameter`, of every sample.

    Args:
        method: "calibrated" (the default for ML), "profile", "delta", "bootstrap",
            "adjusted-bootstrap" (the default for PWM), "parametric-bootstrap",
            "adjusted-parametric-bootstrap" or "studentised-bootstrap".
            For a posterior: "equal-tailed" (the default), "hpd" or "envelope".
        level: the share of the time that the interval should hold the truth.
        seed: a whole number or a JAX key, for the bootstraps. The other methods are not random.
        parameter: a name from `fit.parameter_names`, in place of `periods`.
        information: "observed" or "expected", for the standard errors of an ML fit.

    >>> import jaxev
    >>> limits = interval(jaxev.goda_sample().fit(), 50, "profile")
    >>> round(float(limits.lower), 2), round(float(limits.upper), 2)
    (7.73, 12.12)
    """
    return several_intervals(
        fit, periods, [method], level, seed, parameter, resamples, information
    )[0]


def several_intervals(
    fit: Fit | Posterior,
    periods: Numeric,
    methods: Sequence[str | None],
    level: float,
    seed: Numeric,
    parameter: str | None = None,
    resamples: int = 1000,
    information: str = "observed",
) -> list[Interval]:
    """`interval` for each method, without repeating resamples that two of them share."""
    require_level(level)
    require_choice("information", information, INFORMATION_KINDS)
    if not isinstance(fit, Fit | Posterior):
        raise ValueError(
            f"expected the result of jaxev.fit or jaxev.posterior, not {type(fit).__name__}"
        )
    if (periods is None) == (parameter is None):
        raise ValueError("give either periods, or parameter= with a name such as 'xi'")
    if parameter is not None:
        require_choice(f"{fit.model} parameter", parameter, fit.parameter_names)
    else:
        periods = checked_periods(fit.family, fit.sample, periods)
    chosen, key = [choose_method(fit, parameter, method) for method in methods], as_key(seed)
    if isinstance(fit, Posterior):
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
