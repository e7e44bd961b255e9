"""`jaxev.fit`: any family and estimator, over any leading axes."""

import warnings
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxev.distributions import GEV, Family
from jaxev.extremes.prepare import Data, prepare, where_it_lies
from jaxev.extremes.sample import Estimate, Sample, has_estimate, least_size, screen
from jaxev.inference import mle
from jaxev.inference.any_model import fit_model, model_for
from jaxev.inference.fit_result import Fit
from jaxev.inference.least_squares import LEAST_SQUARES, fit_least_squares
from jaxev.inference.methods import Task, require_method
from jaxev.inference.pwm import fit_moments
from jaxev.inference.sensitivity import attach_derivatives
from jaxev.models.background import Background
from jaxev.models.base import Model
from jaxev.models.registry import AnyModel, tuned_family
from jaxev.models.stationary import Stationary
from jaxev.numerics.batching import batch_map
from jaxev.numerics.checks import require_choice
from jaxev.numerics.precision import is_traced, namespace, working_precision
from jaxev.numerics.status import JaxevWarning, Status
from jaxev.numerics.types import Numeric

ESTIMATORS = ("mle", "pwm", "pwm-plotting", *LEAST_SQUARES)


def fit(
    values: Numeric,
    model: AnyModel = "gev",
    *,
    threshold: Numeric | None = None,
    years: Numeric | None = None,
    method: str = "mle",
    minima: bool = False,
    delta: Numeric | None = None,
    lower: Numeric | None = None,
    upper: Numeric | None = None,
    chunk_size: int | None = None,
    covariates: Mapping[str, Numeric] | None = None,
    background: Background | None = None,
) -> Any:
    """Fit a model to each sample along the last axis of `values`.

    The result is a `Fit` for a stationary family with one shape, and otherwise a `ModelFit`.

    Args:
        values: independent extremes, with shape (..., n). NaN marks a missing value.
        model: "gev" or "gumbel" for yearly maxima; "gpd", "exponential", "weibull", "egpd" or "pp"
            for peaks; a `Regression`; or a family or a `Model` of your own.
        threshold: for peaks, a number or one for each sample. Values above it are kept.
        years: for peaks, the observed length of the record, which return levels need.
        method: "mle", "pwm" (unbiased) or "pwm-plotting" (positions (i - 0.35) / n); for a
            Weibull also "least-squares" (Goda 1988), or such as "least-squares-1.4" to fix its k.
        minima: fit the lower tail; values below the threshold are then kept.
        delta: each true value is within this of the recorded one: a number, or one for each value.
        lower: with `upper`, bounds for each value in place of `delta`. An infinite bound marks a
            censored value, and `values` may then be None.
        chunk_size: samples computed together. It changes speed and memory, never the results.
        covariates: by name, each one's value at each extreme. A family then gets its usual terms.
        background: for a regression on peaks, the covariates over the whole record.

    >>> from jaxev import goda_sample
    >>> goda = goda_sample()
    >>> result = fit(goda.values, "gpd", threshold=goda.threshold, years=goda.years)
    >>> round(float(result.return_level(50)), 3)
    8.344
    """
    data = Data.read(values, threshold, years, delta, lower, upper)
    task = Task(model_for(model, covariates), data.is_bounded, minima)
    require_choice("method", method, ESTIMATORS)
    require_method(task, method)
    if covariates is not None or task.varies:
        return fit_model(task.model, data, minima, covariates, background, chunk_size)
    return where_it_lies(_fit, data, task.model, method, minima, chunk_size)


def _fit(data: Data, model: Model, method: str, minima: bool, chunk_size: int | None) -> Any:
    if (family := tuned_family(model)) is None:
        return fit_model(model, data, minima, chunk_size=chunk_size)
    with working_precision(data) as precision:
        sample = prepare(family, data, minima, precision)
        result = Fit(*estimate(family, method, sample, chunk_size), sample, family, method, minima)
        warn_if_alone_and_failed(result)
        return precision.deliver(result)


def require_estimator(family: Family, method: str) -> None:
    require_choice("method", method, ESTIMATORS)
    require_method(Task(Stationary(family)), method)


def warn_if_alone_and_failed(result: Fit) -> None:
    """In a batch a status is enough, but one sample's NaN should not pass unseen."""
    if not is_traced(result) and np.ndim(result.status) == 0 and not has_estimate(result.status):
        warnings.warn(f"no estimate: {_why_no_estimate(result)}", JaxevWarning, stacklevel=3)


def _why_no_estimate(result: Fit) -> str:
    """The cause, in plain words, for one sample."""
    n, values = int(result.n), np.asarray(result.sample.values)
    side = "below" if result.minima else "above"
    where = f" {side} the threshold {result.threshold:g}" if result.family.uses_threshold else ""
    if result.status == Status.TOO_FEW:
        needed = least_size(result.family)
        return f"there are {n or 'no'} values{where}, and {result.model} needs at least {needed}"
    if np.isinf(values).any():
        return "the values include an infinity; use NaN for a missing value"
    if result.sample.grouped and result.status == Status.DEGENERATE:
        return "the bounds of all the values overlap, so they say too little about the spread"
    if values[0] == values[n - 1]:
        return f"all {n} values{where} are equal"
    if result.status == Status.DEGENERATE and result.method == "mle" and values[0] == values[1]:
        return (
            f"the likelihood collapses onto {np.sum(values[:n] == values[0])} tied values; give their "
            "rounding with --delta, or use --method pwm"
        )
    return Status(int(result.status)).message


def estimate(
    family: Family, method: str, sample: Sample, chunk_size: int | None = None
) -> Estimate:
    """Estimates for a batch of prepared samples."""
    xp, shape, single = namespace(sample), np.shape(sample.n), family.observation_family()
    status = screen(family, sample)
    usable = status == int(Status.OK)
    missing = xp.full((*shape, 3), np.nan, sample.values.dtype)
    result = Estimate(missing, missing[..., 0], status)

    def revise(
        function: Any, rows: tuple, where: Numeric, *static: Any, shared: tuple = ()
    ) -> Estimate:
        return batch_map(
            function,
            rows,
            shape,
            static=static,
            shared=shared,
            where=where,
            otherwise=result,
            chunk_size=chunk_size,
        )

    if method in LEAST_SQUARES:
        result = revise(fit_least_squares, (sample,), usable, LEAST_SQUARES[method])
    elif method != "mle":
        result = revise(fit_moments, (sample,), usable, single, method == "pwm-plotting")
    else:
        data = jax.lax.stop_gradient(sample) if is_traced(sample) else sample
        pending = usable
        # Under a trace, each pass would be compiled apart.
        for iterations in mle.QUICK_PASSES[-1:] if is_traced(sample) else mle.QUICK_PASSES:
            result = revise(
                mle.fit_from_moments, (data,), pending, single, shared=(np.int32(iterations),)
            )
            pending = result.status == int(Status.NOT_CONVERGED)
        doubtful = usable & mle.is_doubtful(single, data, result)
        result = revise(mle.fit_from_many_starts, (data, result), doubtful, single)
        result = _without_collapses(single, data, result)
        if is_traced(sample):
            result = revise(
                attach_derivatives, (sample, result), has_estimate(result.status), single
            )
    if single is not family:
        result = revise(_add_count, (sample, result), has_estimate(result.status), family)
    return result


def _without_collapses(family: Family, sample: Sample, result: Estimate) -> Estimate:
    """Ties at a GEV's least value let its likelihood grow without bound as the scale shrinks."""
    if family is not GEV or sample.grouped:
        return result
    xp, xi = namespace(sample, result), result.theta[..., 2]
    suspect = (sample.values[..., :2].max(-1) == sample.values[..., 0]) & ~(xi < 1)
    if xp is np and not suspect.any():
        return result
    inside = np.arange(sample.values.shape[-1]) < sample.n[..., None]
    ties = ((sample.values == sample.values[..., :1]) & inside).sum(-1)
    xi = xp.where(result.status == int(Status.NOT_CONVERGED), family.shape_range[1], xi)
    collapsed = suspect & (ties * (xi + 1) >= 0.999 * sample.n)
    return Estimate(
        xp.where(collapsed[..., None], np.nan, result.theta),
        xp.where(collapsed, np.nan, result.loglik)[()],
        xp.where(collapsed, int(Status.DEGENERATE), result.status).astype(result.status.dtype)[()],
    )


def _add_count(family: Family, sample: Sample, single: Estimate) -> Estimate:
    """The rate's estimate is n / years whatever the sizes are, so the two fits only combine."""
    observation = family.observation_family().from_theta(single.theta)
    model = family.from_observation(observation, sample.rate)
    count = sample.n * (jnp.log(sample.rate) - 1)
    return Estimate(model.theta, single.loglik + count, single.status)
