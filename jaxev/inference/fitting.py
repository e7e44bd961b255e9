"""`jaxev.fit`: any family and estimator, over any leading axes."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxev.distributions import Family
from jaxev.extremes.prepare import Data, call_or_place, prepare
from jaxev.extremes.sample import has_estimate, least_size
from jaxev.inference.any_model import fit_model, model_for, with_prior
from jaxev.inference.automatic import is_auto, over_chosen_threshold, warn_if_taken_as_given
from jaxev.inference.conflict import warn_of_conflict
from jaxev.inference.fit_result import Fit
from jaxev.inference.least_squares import LEAST_SQUARES
from jaxev.inference.methods import Task, require_method
from jaxev.inference.tuned import estimate
from jaxev.models.background import Background
from jaxev.models.base import Model
from jaxev.models.priors import Prior
from jaxev.models.r_largest import RLargest, as_points
from jaxev.models.registry import MODELS, AnyModel, tuned_family
from jaxev.models.stationary import Stationary
from jaxev.numerics.checks import require, require_choice
from jaxev.numerics.precision import is_traced, working_precision
from jaxev.numerics.sample_axis import check_sample_axis
from jaxev.numerics.status import JaxevWarning, Status
from jaxev.numerics.types import Numeric

ESTIMATORS = ("mle", "pwm", "pwm-plotting", "moments", *LEAST_SQUARES)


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
    prior: Prior | str | None = None,
) -> Any:
    """Fit a model to each sample along the last axis of `values`.

    The result is a `Fit` for a stationary family with one shape, and otherwise a `ModelFit`.

    Args:
        values: independent extremes, with shape (..., n). NaN marks a missing value. Labelled
            data with their years along another axis, or a dated series for a model of maxima, are
            refused: `jaxev.analyse` and `jaxev.analyse_grid` take those.
        model: "gev", "gumbel", "glo", "pearson3", "log-pearson3", "lognormal", "lognormal3", "normal",
            "weibull3" or "kappa" for yearly maxima; "gpd", "exponential", "weibull", "egpd" or "pp"
            for peaks; "r-largest" for values of shape (..., years, r);
            a `Regression`; or a family or a `Model` of your own.
        threshold: for peaks, a number or one for each sample. Values above it are kept.
            With "auto" each sample gets its own, and the default interval allows for that choice.
        years: for peaks, the observed length of the record, which return levels need.
        method: "mle", "pwm" (unbiased) or "pwm-plotting" (positions (i - 0.35) / n); "moments"
            for Pearson III, the normal and their logs; for a
            Weibull also "least-squares" (Goda 1988), or such as "least-squares-1.4" to fix its k.
        minima: fit the lower tail; values below the threshold are then kept.
        delta: each true value is within this of the recorded one: a number, or one for each value.
        lower: with `upper`, bounds for each value in place of `delta`. An infinite bound marks a
            censored value, and `values` may then be None.
        chunk_size: samples computed together. It changes speed and memory, never the results.
        covariates: by name, each one's value at each extreme. A family then gets its usual terms.
        background: for a regression on peaks, the covariates over the whole record.
        prior: a name such as "floods", or distributions by parameter, such as {"xi": Normal(0, 0.1)}
            of NumPyro or SciPy. The likelihood times the prior is then maximised.

    >>> from jaxev import goda_sample
    >>> goda = goda_sample()
    >>> result = fit(goda.values, "gpd", threshold=goda.threshold, years=goda.years)
    >>> round(float(result.return_level(50)), 3)
    8.344
    """
    if isinstance(model, str) and model == RLargest.name and model not in MODELS:
        values, model, covariates = as_points(values, covariates, minima)
    auto = is_auto(threshold)
    data = Data.read(values, 0.0 if auto else threshold, years, delta, lower, upper)
    task = Task(
        with_prior(_facing(model_for(model, covariates), data, minima), prior, minima),
        data.is_bounded,
        minima,
    )
    check_sample_axis(lower if values is None else values, yearly=not task.model.uses_threshold)
    require_choice("method", method, ESTIMATORS)
    require_method(task, method)
    varies = covariates is not None or task.varies
    work: tuple = (
        (_fit_varying, minima, covariates, background) if varies else (_fit, method, minima)
    )
    if auto:
        warn_if_taken_as_given(task, data.values)
        work = over_chosen_threshold, task, *work
    result = call_or_place(varies, data, task.model, *work, chunk_size)
    warn_of_conflict(result)
    return result


def _facing(model: Model, data: Data, minima: bool) -> Model:
    """A family of logarithms has a form of its own for minima, and cannot take a zero."""
    family: Any = model.family if isinstance(model, Stationary) else None
    if family is None or family.of_logs is None:
        return model
    if np.ndim(data.values) == 1:
        require(
            data.values,
            lambda x: ~(family.side * x <= 0),
            f"jaxev.analyse and jaxev fit take years of no flow as a mass at zero; but here {family.name} "
            "takes the log of every value, so each must be positive",
        )
    return Stationary(family.for_minima()) if minima else model


def _fit_varying(data: Data, model: Model, *rest: Any) -> Any:
    return fit_model(model, data, *rest)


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
    if result.family.of_logs is not None and (result.sign * values <= 0).any():
        return f"{result.model} takes the log of every value, and one is not positive"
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
