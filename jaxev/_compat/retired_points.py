"""Functions that the first release's modules had for point estimates, as calls of the engine."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, NamedTuple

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

if TYPE_CHECKING:
    from jaxev.intervals.target import Target
    from jaxev.pipeline.settings import Settings


class BootstrapScheme(NamedTuple):
    """How a bootstrap resamples, and whether it divides by each refit's standard error."""

    parametric: bool
    studentised: bool = False


Scheme = BootstrapScheme


def _scheme_and_adjustment(bootstrap: Bootstrap) -> tuple[BootstrapScheme, bool]:
    scheme = BootstrapScheme(bootstrap.scheme.is_parametric, bootstrap.kind == "studentised")
    return scheme, bootstrap.kind == "adjusted"


ESTIMATORS = tuple(name for name, method in BUILT_IN_METHODS.items() if not method.makes_draws)
BOOTSTRAPS = {
    name: _scheme_and_adjustment(method)
    for name, method in BUILT_IN_INTERVALS.items()
    if isinstance(method, Bootstrap) and method.kind != "inverted"
}
METHODS = ("calibrated", "profile", "delta", *BOOTSTRAPS)

# Which intervals apply does not depend on the period.
_ANY_PERIOD = 100


def require_estimator(family: Family, method: str) -> None:
    """Raise unless the method can fit the family."""
    require_method(resolve_method(method), Stationary(family), Sample.blank())


def estimate(
    family: Family, method: str, sample: Sample, chunk_size: int | None = None
) -> Solution:
    """Fit a family to a prepared batch of samples."""
    estimator = resolve_method(method)._replace(chunk_size=chunk_size)
    result = estimator.run(Stationary(family), sample, None)
    return Solution(result.theta, result.loglik, result.status)


def _estimate_at(family: Family, theta: Theta, sample: Sample, method: str = "mle") -> Estimate:
    """Wrap one sample's parameters as an estimate, with no log-likelihood."""
    return Fit(theta, jnp.nan * sample.n, jnp.int32(0), sample, family, method)


def arrival_times(key: Array, count: int, width: int, dtype: type) -> Array:
    """Draw the random numbers for `count` resamples of `width` values."""
    # The draw reads only the shape and the type of a sample's values.
    sample: Any = SimpleNamespace(values=jax.ShapeDtypeStruct((width,), dtype))
    return Randomness.draw(key, count, sample).arrivals


def resample(family: Family, theta: Theta | None, sample: Sample, arrivals: Array) -> Sample:
    """Simulate a sample from `theta`, or with None resample its values."""
    randomness = Randomness(arrivals, jnp.zeros(2, jnp.uint32))
    if theta is None:
        return resample_values(sample, randomness)
    return Simulation().resample(_estimate_at(family, theta, sample), randomness)


def refit(family: Family, estimator: str, sample: Sample) -> Theta:
    """Return the parameters of one resample."""
    start = _estimate_at(family, jnp.ones(3, sample.n.dtype), sample, estimator)
    return start.estimator.refit(start, sample, jax.random.key(0)).theta


def _quantity(periods: Numeric, parameter: str | None) -> Quantity:
    if parameter:
        periods = None
    return levels_or_parameter(periods, parameter, None)


def _information(kind: str) -> str:
    """Convert a released kind of covariance, of which "moments" now follows from the method."""
    return "observed" if kind == "moments" else kind


def applicable_methods(fit: Estimate, parameter: str | None = None) -> tuple[str, ...]:
    """Return the names of the intervals that suit return levels, or the parameter."""
    return suitable_intervals(fit, _quantity(_ANY_PERIOD, parameter))


def choose_method(fit: Estimate, parameter: str | None, method: str | None) -> str:
    """Return the name of the interval that is used when `method` is requested."""
    return choose_interval(fit, _quantity(_ANY_PERIOD, parameter), method).name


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
    """Return one interval by each method. Bootstraps share their refits where they can."""
    quantity = _quantity(periods, parameter)
    return intervals_of(fit, quantity, methods, level, seed, resamples, information)


def bootstrap_limits(
    target: "Target",
    scheme: BootstrapScheme,
    kind: str,
    fit: Estimate,
    periods: Numeric,
    level: float,
    resamples: int,
    key: Array,
) -> tuple[Limits, ...]:
    """Return the limits of each of the `BOOTSTRAPS` that has this scheme."""
    names = [name for name, (other, _) in BOOTSTRAPS.items() if other == scheme]
    intervals = several_intervals(
        fit, periods, names, level, key, target.parameter, resamples, _information(kind)
    )
    return tuple(Limits(each.lower, each.upper, each.status, each.failures) for each in intervals)


def delta_limits(
    target: "Target", kind: str, theta: Theta, sample: Sample, periods: Array, critical: Numeric
) -> Limits:
    """Return the estimate less and plus `critical` standard errors."""
    method = "pwm" if kind == "moments" else "mle"
    fit = _estimate_at(target.family, theta, sample, method)
    quantity = _quantity(periods, target.parameter)
    errors = standard_errors(fit, quantity.bind(fit).quantity, _information(kind))
    half_width = critical * errors.ravel()
    value = fit.evaluate(quantity)
    return Limits(value - half_width, value + half_width)


def interval_method(result: Estimate, settings: "Settings") -> str:
    """Return the name of the interval that the settings lead to, or "none"."""
    if settings.interval == "none":
        return "none"
    return choose_interval(result, ReturnLevel(_ANY_PERIOD), settings.interval).name


def point_fit(result: Estimate) -> Estimate:
    """Return the point estimate, without any draws."""
    return result.point


further_levels = Estimate.further_levels
point_levels = Estimate.design_levels
diagnostics_of = Estimate.figures
