"""The intervals that are written for stationary families, for a whole batch."""

from dataclasses import replace
from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np

from jaxev.extremes.sample import has_estimate
from jaxev.inference.fit_result import QUADRATURE_ELEMENTS, Fit
from jaxev.intervals.averaged import averaged_limits
from jaxev.intervals.bootstrap import BOOTSTRAPS, Scheme, bootstrap_limits, require_resamples
from jaxev.intervals.calibration import calibrated_criticals, calibrated_factors
from jaxev.intervals.delta import delta_limits
from jaxev.intervals.profile import likelihood_ratio_limits
from jaxev.intervals.result import Interval, Limits
from jaxev.intervals.target import Target
from jaxev.numerics.batching import batch_map
from jaxev.numerics.precision import is_traced, namespace, working_precision
from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric


def averaged_interval(fit: Any, periods: Numeric, level: float) -> Interval:
    estimate, prior = fit.design_levels(periods), fit.prior.get("xi")
    with working_precision(fit.sample, periods) as precision:
        flat, xp = precision.cast(periods).ravel(), namespace(fit.sample, periods)
        sample, status, prior = precision.adopt((fit.sample, fit.status, prior))
        limits = averaged_limits(sample, status, prior, flat, precision.cast(level))
        estimate = precision.cast(estimate).reshape(np.shape(status) + flat.shape)
        # The estimate is of one threshold, and now and then lies outside what the others allow.
        limits = limits._replace(
            lower=xp.minimum(limits.lower, fit.sign * estimate),
            upper=xp.maximum(limits.upper, fit.sign * estimate),
        )
        parts = _merge(status, fit.sign < 0, estimate, limits)
        parts = [x.reshape(np.shape(status) + np.shape(periods)) for x in parts]
        parts += [precision.adopt(periods), "averaged", float(level)]
        return precision.deliver(Interval(*parts))


def tuned_intervals(
    fit: Fit,
    periods: Numeric,
    chosen: list[str],
    level: float,
    key: Numeric,
    parameter: str | None,
    resamples: int,
    information: str,
) -> list[Interval]:
    if not chosen:
        return []
    if fit.family.of_logs is not None:
        with working_precision(fit) as precision:
            logs = precision.deliver(precision.adopt(fit).of_logs())
        found = tuned_intervals(
            logs, periods, chosen, level, key, parameter, resamples, information
        )
        return found if parameter else [_from_logs(x, fit.family) for x in found]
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
            if method == "profile":
                return likelihood_ratio_limits(target, fit, flat, estimate == estimate, normal)
            visible = flat if is_traced(periods) else np.asarray(periods, precision.dtype).ravel()
            sizes = _of_the_sizes(fit)
            critical = calibrated_criticals(sizes, visible, level)
            factors = calibrated_factors(sizes, flat, level)
            return likelihood_ratio_limits(
                Target(sizes.family, None), sizes, flat, estimate == estimate, critical, factors
            )

        def package(method: str) -> Interval:
            shape = np.shape(fit.status) + np.shape(periods)
            negated = fit.minima and parameter in (None, "loc")
            parts = [
                x.reshape(shape) for x in _merge(fit.status, negated, estimate, limits_by(method))
            ]
            parts += [precision.adopt(periods), method, float(level), parameter]
            return precision.deliver(Interval(*parts))

        return [package(method) for method in chosen]


def _from_logs(found: Interval, family: Any) -> Interval:
    with np.errstate(over="ignore"):
        ends = {x: family.base ** getattr(found, x) for x in ("estimate", "lower", "upper")}
    return replace(found, **ends)


def _of_the_sizes(fit: Fit) -> Fit:
    """A point process is a fit to the sizes and a rate, which the calibrated interval takes apart."""
    family, sample, xp = fit.family.observation_family(), fit.sample, namespace(fit)
    if family is fit.family:
        return fit
    sizes = fit.distribution.observation(sample.threshold)
    theta = xp.stack([sample.threshold, sizes.scale, sizes.shape], axis=-1)
    loglik = fit.loglik - sample.n * (xp.log(sample.rate) - 1)
    return Fit(theta, loglik, fit.status, sample, family, fit.method, fit.minima)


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


def _merge(fit_status: Numeric, negated: bool, estimate: Numeric, limits: Limits) -> list[Numeric]:
    """Estimate, limits in the data's sign, the status that explains the most, and failures."""
    xp, of_fit = namespace(fit_status, estimate, limits), fit_status[..., None]
    lower, upper, status, failures = limits
    if negated:
        lower, upper = -upper, -lower
    missing = xp.isnan(estimate)
    status = xp.where(missing, int(Status.SHORT_PERIOD), status)
    status = xp.where(has_estimate(of_fit) & (status != int(Status.OK)), status, of_fit)
    lower, upper = (xp.where(missing, np.nan, x).astype(estimate.dtype) for x in (lower, upper))
    failures = xp.where(missing, 0, failures)
    return [estimate, lower, upper, status.astype(np.int32), failures.astype(np.int32)]
