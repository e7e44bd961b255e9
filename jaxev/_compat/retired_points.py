"""Functions that the first release's modules had for point estimates, as calls of the engine."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxev._compat.views import Fit
from jaxev.distributions import Family
from jaxev.estimates.estimate import Estimate
from jaxev.estimates.quantities import Quantity, ReturnLevel, levels_or_parameter
from jaxev.extremes.sample import Sample, Solution
from jaxev.intervals.bootstrap import Bootstrap
from jaxev.intervals.delta import standard_errors
from jaxev.intervals.dispatch import intervals_of
from jaxev.intervals.registry import BUILT_IN_INTERVALS, choose_interval, suitable_intervals
from jaxev.intervals.result import Interval, Limits
from jaxev.methods.registry import BUILT_IN_METHODS, require_method, resolve_method
from jaxev.methods.resampling import Randomness, Simulation, resample_values
from jaxev.models.stationary import Stationary
from jaxev.numerics.types import Numeric, Theta


class Scheme(NamedTuple):
    parametric: bool
    studentised: bool = False


ESTIMATORS = tuple(name for name, x in BUILT_IN_METHODS.items() if not x.makes_draws)
BOOTSTRAPS = {
    name: (Scheme(x.scheme.is_parametric, x.kind == "studentised"), x.kind == "adjusted")
    for name, x in BUILT_IN_INTERVALS.items()
    if isinstance(x, Bootstrap)
}
METHODS = ("calibrated", "profile", "delta", *BOOTSTRAPS)


def require_estimator(family: Family, method: str) -> None:
    require_method(resolve_method(method), Stationary(family), Sample.blank())


def estimate(
    family: Family, method: str, sample: Sample, chunk_size: int | None = None
) -> Solution:
    result = (
        resolve_method(method)._replace(chunk_size=chunk_size).run(Stationary(family), sample, None)
    )
    return Solution(result.theta, result.loglik, result.status)


def _one_fit(family: Family, theta: Theta, sample: Sample, method: str = "mle") -> Estimate:
    return Fit(theta, jnp.nan * sample.n, jnp.int32(0), sample, family, method)


def arrival_times(key: Array, count: int, width: int, dtype: type) -> Array:
    like = SimpleNamespace(values=jax.ShapeDtypeStruct((width,), dtype))
    return Randomness.draw(key, count, like).arrivals  # type: ignore[arg-type]


def resample(family: Family, theta: Theta | None, sample: Sample, arrivals: Array) -> Sample:
    random = Randomness(arrivals, jnp.zeros(2, jnp.uint32))
    if theta is None:
        return resample_values(sample, random)
    return Simulation().resample(_one_fit(family, theta, sample), random)


def refit(family: Family, estimator: str, sample: Sample) -> Theta:
    start = _one_fit(family, jnp.ones(3, sample.n.dtype), sample, estimator)
    return start.estimator.refit(start, sample, jax.random.key(0)).theta


def _quantity(periods: Numeric, parameter: str | None) -> Quantity:
    return levels_or_parameter(None if parameter else periods, parameter, None)


def applicable_methods(fit: Estimate, parameter: str | None = None) -> tuple[str, ...]:
    return suitable_intervals(fit, _quantity(100, parameter))


def choose_method(fit: Estimate, parameter: str | None, method: str | None) -> str:
    return choose_interval(fit, _quantity(100, parameter), method).name


def several_intervals(
    fit: Estimate,
    periods: Numeric,
    methods: Sequence[str | None],
    level: float,
    seed: Numeric,
    parameter: str | None = None,
    resamples: int = 1000,
    information: str = "observed",
) -> list[Interval]:
    quantity = _quantity(periods, parameter)
    return intervals_of(fit, quantity, methods, level, seed, resamples, information)


def bootstrap_limits(
    target: Any,
    scheme: Scheme,
    kind: str,
    fit: Estimate,
    periods: Numeric,
    level: float,
    resamples: int,
    key: Array,
) -> tuple[Limits, ...]:
    names = [name for name, (own, _) in BOOTSTRAPS.items() if own == scheme]
    information = "observed" if kind == "moments" else kind
    each = several_intervals(
        fit, periods, names, level, key, target.parameter, resamples, information
    )
    return tuple(Limits(x.lower, x.upper, x.status, x.failures) for x in each)


def delta_limits(
    target: Any, kind: str, theta: Theta, sample: Sample, periods: Array, critical: Numeric
) -> Limits:
    fit = _one_fit(target.family, theta, sample, "pwm" if kind == "moments" else "mle")
    quantity = _quantity(periods, target.parameter)
    information = "observed" if kind == "moments" else kind
    reach = critical * standard_errors(fit, quantity.bind(fit).quantity, information).ravel()
    value = fit.evaluate(quantity)
    return Limits(value - reach, value + reach)


def interval_method(result: Estimate, settings: Any) -> str:
    if settings.interval == "none":
        return "none"
    return choose_interval(result, ReturnLevel(100), settings.interval).name


def point_fit(result: Estimate) -> Estimate:
    return result.point


further_levels = Estimate.further_levels
point_levels = Estimate.design_levels
diagnostics_of = Estimate.figures
