"""`jaxev.interval`: one call for every method."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxev.extremes.sample import has_estimate
from jaxev.inference.estimate import Estimate
from jaxev.inference.fit_result import checked_periods
from jaxev.inference.information import INFORMATION_KINDS
from jaxev.inference.methods import Task
from jaxev.inference.model_fit import At, ModelFit
from jaxev.inference.posteriors.posterior import Posterior
from jaxev.intervals.bootstrap import BOOTSTRAPS
from jaxev.intervals.methods import choose_interval, suitable_intervals
from jaxev.intervals.of_families import averaged_interval, tuned_intervals
from jaxev.intervals.of_models import model_interval
from jaxev.intervals.rate import widened_for_the_rate
from jaxev.intervals.result import Interval
from jaxev.models.stationary import Stationary
from jaxev.numerics.checks import require_choice, require_level
from jaxev.numerics.precision import as_key, namespace
from jaxev.numerics.sharding import on_devices
from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric

METHODS = ("calibrated", "profile", "delta", *BOOTSTRAPS)


def _task(fit: Any, parameter: str | None) -> tuple[Task, str]:
    if fit.method == "map":
        raise ValueError("a MAP has no interval of its own; pass the posterior")
    general = fit.intervals == "general"
    model = fit.definition if general else Stationary(fit.family)
    smooth, chosen = general and bool(fit.kernel.smooth_blocks), fit.sample.candidates is not None
    task = Task(model, fit.sample.grouped, False, smooth, parameter, chosen)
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
            With threshold="auto": "averaged" (the default), or any of these, which take it as given.
            For a `ModelFit`: "profile" (the default), or with smooth terms "laplace".
            For peaks, a default allows for the doubt in their rate. So do "calibrated", "averaged",
            "equal-tailed" and "hpd" by name; the others by name take the rate as known.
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
    if at and fit.intervals != "general":
        raise ValueError(f"at= is for a model with covariates, and {fit.model} has none")
    if parameter is None and fit.intervals != "general":
        periods = checked_periods(fit.family, fit.sample, periods)
    names = [x for x in dict.fromkeys(chosen) if x != "averaged"]
    bare = (
        fit
        if fit.sample.candidates is None
        else fit.with_sample(fit.sample._replace(candidates=None))
    )
    if fit.intervals == "general":
        each = [_of_a_model(bare, periods, x, level, key, resamples, at, parameter) for x in names]
    elif fit.is_posterior:
        each = [_credible(bare, periods, parameter, x, level) for x in names]
    else:
        each = tuned_intervals(bare, periods, names, level, key, parameter, resamples, information)
    found = dict(zip(names, each, strict=True))
    found |= {"averaged": averaged_interval(fit, periods, level)} if "averaged" in chosen else {}
    each = [
        widened_for_the_rate(found[x], bare, at)
        if _lacks_rate(fit, x, asked, parameter)
        else found[x]
        for x, asked in zip(chosen, methods, strict=True)
    ]
    if fit.intervals == "general" and fit.is_posterior and not fit.varies and parameter is None:
        # The limits reach out from the median, so the predictive level takes its place last.
        predictive = fit.predictive_return_level(periods)
        return [dataclasses.replace(x, estimate=predictive) for x in each]
    return each


def _lacks_rate(fit: Any, method: str, asked: str | None, parameter: str | None) -> bool:
    """Whether limits should allow for the rate, and do not yet."""
    modelled = fit.sample.context is not None or (
        fit.family is not None and fit.family.fits_location
    )
    if parameter or not fit.uses_threshold or modelled or method in ("calibrated", "averaged"):
        return False
    return fit.intervals == "general" if fit.is_posterior else asked is None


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
