"""The intervals of a `ModelFit`, for a whole batch and at several places."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxev.extremes.sample import Sample, has_estimate
from jaxev.inference.general import Optimum
from jaxev.inference.model_fit import At, ModelFit, thinned
from jaxev.intervals import general
from jaxev.intervals.bootstrap import require_resamples
from jaxev.intervals.result import Interval, Limits
from jaxev.models.base import Layout, Model
from jaxev.numerics.precision import as_key, namespace
from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric, PyTree


def _limits(
    layout: Layout,
    method: str,
    parameter: int | None,
    resamples: int,
    data: Sample,
    top: Optimum,
    draws: Array | None,
    model: Model,
    periods: Array,
    places: PyTree,
    level: Array,
    key: Array,
) -> tuple[Array, Limits]:
    asked = general.Question(layout, parameter, model, data, top, periods, places, level)
    estimate = asked.values(top.theta)
    if draws is not None:
        values = asked.over_draws(thinned(draws))
        median = jnp.median(jnp.where(jnp.isnan(values), -jnp.inf, values), axis=0)
        estimate = jnp.where(jnp.isfinite(median), median, jnp.nan)
    if method == "none":
        regular = jnp.zeros(estimate.shape, jnp.int32)
        return estimate, Limits(jnp.nan * estimate, jnp.nan * estimate, regular, regular)
    if draws is not None:
        return estimate, general.credible(method == "hpd", values, level)
    if "bootstrap" in method:
        return estimate, general.bootstrap(method != "bootstrap", resamples, asked, key)
    if method == "laplace":
        return estimate, general.laplace(asked, key)
    return estimate, (general.delta if method == "delta" else general.profile)(asked)


def _index_of(fit: ModelFit, parameter: str) -> int:
    starts = np.cumsum([0, *(np.prod(shape, dtype=int) for _, shape in fit.layout.shapes)])
    place = fit.parameter_names.index(parameter)
    if starts[place + 1] - starts[place] != 1:
        raise ValueError(f"{parameter} has several coefficients, and so no one interval")
    return int(starts[place])


def model_interval(
    fit: ModelFit,
    periods: Numeric,
    method: str,
    level: float,
    seed: Numeric,
    resamples: int,
    cases: Sequence[tuple[At, Any]],
    parameter: str | None = None,
) -> Interval:
    """With shape (..., cases, periods), for cases of `at` and a sector. A posterior gives its median."""
    if "bootstrap" in method:
        require_resamples(resamples, level)
    periods = np.ones(1) if parameter else fit.checked(periods)
    estimate, (lower, upper, status, failures) = fit.ask(
        _limits,
        periods,
        ({}, np.zeros(1)) if parameter else fit.places(cases),
        method,
        _index_of(fit, parameter) if parameter else None,
        resamples if "bootstrap" in method else 0,
        rows=(fit.posterior and fit.posterior.theta,),
        shared=(np.float64(level), as_key(seed)),
        elements=1000 if fit.is_posterior or method == "laplace" or "bootstrap" in method else 4,
    )
    xp, of_fit = namespace(estimate), fit.status[..., None, None]
    if fit.minima and parameter in (None, "loc"):
        estimate, lower, upper = -estimate, -upper, -lower
    missing = xp.isnan(estimate)
    status = xp.where(missing, int(Status.SHORT_PERIOD), status)
    status = xp.where(has_estimate(of_fit) & (status != int(Status.OK)), status, of_fit).astype(
        np.int32
    )
    lower, upper = (xp.where(missing, np.nan, x) for x in (lower, upper))
    return Interval(
        estimate,
        lower,
        upper,
        status,
        xp.where(missing, 0, failures),
        periods,
        method,
        float(level),
        parameter,
    )
