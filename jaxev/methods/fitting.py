"""`jaxev.fit` and `jaxev.posterior`: from a user's arrays to an `Estimate`, over any leading axes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxev.estimates.core import Setup, hold
from jaxev.estimates.estimate import Estimate
from jaxev.extremes.prepare import Data, prepare, run_sharded, trim
from jaxev.extremes.sample import Sample
from jaxev.methods import automatic
from jaxev.methods.base import Method
from jaxev.methods.conflict import warn_of_conflict
from jaxev.methods.failure import warn_if_alone_and_failed
from jaxev.methods.local_threshold import over_local_threshold
from jaxev.methods.mcmc.method import MCMC
from jaxev.methods.quadrature import Quadrature
from jaxev.methods.registry import (
    METHODS,
    AnyMethod,
    require_method,
    resolve_method,
    usual_posterior,
)
from jaxev.models.background import Background
from jaxev.models.base import Model
from jaxev.models.boxcox import BoxCox
from jaxev.models.floats import with_floats_as_data
from jaxev.models.priors import Prior, read_prior
from jaxev.models.r_largest import RLargest, as_points
from jaxev.models.registry import MODELS, AnyModel, resolve_model
from jaxev.models.regression import Regression
from jaxev.models.stationary import Stationary
from jaxev.numerics.checks import require, require_choice
from jaxev.numerics.orientation import Orientation
from jaxev.numerics.precision import as_key, as_numbers, is_traced, working_precision
from jaxev.numerics.sample_axis import check_sample_axis
from jaxev.numerics.types import Numeric

_USUAL_LAM_RANGE = (0.0, 4.0)


def fit(
    values: Numeric,
    model: AnyModel = "gev",
    *,
    threshold: Numeric | None = None,
    years: Numeric | None = None,
    method: AnyMethod = "mle",
    minima: bool = False,
    delta: Numeric | None = None,
    lower: Numeric | None = None,
    upper: Numeric | None = None,
    chunk_size: int | None = None,
    covariates: Mapping[str, Numeric] | None = None,
    background: Background | None = None,
    prior: Prior | str | None = None,
    seed: Numeric = 0,
) -> Estimate:
    """Fit a model to each sample along the last axis of `values`.

    It works under `jit`, `vmap`, `grad` and `shard_map`. A sample that cannot be fitted gets NaN and
    a status, and never stops the rest.

    Args:
        values: independent extremes, with shape (..., n). NaN marks a missing value. Labelled
            data with their years along another axis, or a dated series for a model of maxima, are
            refused: `jaxev.analyse` and `jaxev.analyse_grid` take those.
        model: "gev", "gumbel", "glo", "pearson3", "log-pearson3", "lognormal", "lognormal3", "normal",
            "weibull3" or "kappa" for yearly maxima; "gpd", "exponential", "weibull", "egpd" or "pp"
            for peaks; "r-largest" for values of shape (..., years, r);
            a `Regression` or a `Warming`; or a family or a `Model` of your own.
        threshold: for peaks, a number or one for each sample. Values above it are kept.
            With "auto" each sample gets its own, and the default interval allows for that choice.
        years: for peaks, the observed length of the record, which return levels need.
        method: "mle", "pwm" (unbiased) or "pwm-plotting" (positions (i - 0.35) / n); "moments"
            for Pearson III, the normal and their logs; for a Weibull also "least-squares"
            (Goda 1988), or such as "least-squares-1.4" to fix its k; "backfit" for smooth terms.
            Or any `Method`, such as `jaxev.MCMC("nuts", draws=500)` or one of your own.
        minima: fit the lower tail; values below the threshold are then kept.
        delta: each true value is within this of the recorded one: a number, or one for each value.
        lower: with `upper`, bounds for each value in place of `delta`. An infinite bound marks a
            censored value, and `values` may then be None.
        chunk_size: samples computed together. It changes speed and memory, never the results.
        covariates: by name, each one's value at each extreme. A family then gets its usual terms.
        background: for a regression on peaks, the covariates over the whole record.
        prior: a name such as "floods", or distributions by parameter, such as {"xi": Normal(0, 0.1)}
            of NumPyro or SciPy. The likelihood times the prior is then maximised.
        seed: a whole number or a JAX key, for a method that is random.

    Raises:
        ValueError: for an argument of the wrong shape, or a method that does not suit the model.

    >>> from jaxev import goda_sample
    >>> goda = goda_sample()
    >>> result = fit(goda.values, "gpd", threshold=goda.threshold, years=goda.years)
    >>> round(float(result.return_level(50)), 3)
    8.344
    """
    estimator = resolve_method(method)
    if isinstance(method, str) and estimator.is_posterior:
        require_choice(
            "method", method, [name for name, x in METHODS.items() if not x.is_posterior]
        )
    observed = _Observed(values, threshold, years, delta, lower, upper, covariates, background)
    return _estimate(observed, model, prior, minima, estimator, seed, chunk_size)


def posterior(
    values: Numeric,
    model: AnyModel = "gev",
    *,
    threshold: Numeric | None = None,
    years: Numeric | None = None,
    method: AnyMethod | None = None,
    minima: bool = False,
    delta: Numeric | None = None,
    lower: Numeric | None = None,
    upper: Numeric | None = None,
    prior: Prior | str | None = None,
    points: int | None = None,
    lam_range: tuple[float, float] = (0.0, 4.0),
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 1000,
    seed: Numeric = 0,
    covariates: Mapping[str, Numeric] | None = None,
    background: Background | None = None,
) -> Estimate:
    """Return the posterior of each sample along the last axis of `values`.

    The data and the model are as for `fit`.

    Args:
        method: for a family with one shape, "grid" (the default; also "lwm", the
            likelihood-weighted method), "mh", "mmala" or "nuts". For "boxcox-pp", "independence"
            (the default), "mh" or "nuts". For any other model, "hmc" (the default), "mh", "mmala"
            or "nuts". Or a `Method`, which carries its own options.
        lam_range: for "boxcox-pp", the range of the uniform prior on the Box-Cox power.
        prior: a name, or distributions by parameter in the data's units, as for `fit`. The rest
            are near-uniform in (loc, log scale, xi), with xi from -3 to 3.
        points: the grid's points on each axis; by default 100 for two parameters and 36 for three.
        draws: the draws that each of the `chains` keeps, after `warmup` steps of tuning.

    >>> from jaxev import goda_sample
    >>> post = posterior(goda_sample().values, "gpd", threshold=4.0, years=10.74, delta=0.005)
    >>> round(float(post.predictive_return_level(50)), 1)
    10.2
    """
    plain = RLargest() if _is_r_largest(model) else _with_usual_terms(model, covariates)
    if isinstance(plain, BoxCox) and not np.array_equal(lam_range, _USUAL_LAM_RANGE):
        model = BoxCox(lam_range)
    sampler = MCMC(draws=draws, warmup=warmup, chains=chains)
    method = method or usual_posterior(plain)
    if isinstance(method, str) and ":" not in method:
        blank = Sample.blank()
        suitable = [k for k, x in METHODS.items() if x.is_posterior and not x.cannot(plain, blank)]
        if not suitable:
            require_method(METHODS["nuts"], plain, blank)
        require_choice(f"{plain.name} posterior method", method, suitable)
    estimator = resolve_method(method)
    if not estimator.is_posterior:
        raise ValueError(f"method {estimator.name!r} gives no posterior; use jaxev.fit")
    if isinstance(method, str) and type(estimator) is MCMC:
        estimator = replace(sampler, kernel=method)
    elif isinstance(method, str) and type(estimator) is Quadrature:
        estimator = Quadrature(points)
    elif points is not None or sampler != MCMC():
        raise ValueError("a Method carries its own options, so give points, chains or draws to it")
    observed = _Observed(values, threshold, years, delta, lower, upper, covariates, background)
    return _estimate(observed, model, prior, minima, estimator, seed)


class _Observed(NamedTuple):
    values: Numeric
    threshold: Numeric
    years: Numeric
    delta: Numeric
    lower: Numeric
    upper: Numeric
    covariates: Mapping[str, Numeric] | None
    background: Background | None


def _is_r_largest(model: AnyModel) -> bool:
    return isinstance(model, str) and model == RLargest.name and model not in MODELS


def _with_usual_terms(model: AnyModel, covariates: Any) -> Model:
    """A family with covariates becomes a regression."""
    model = resolve_model(model)
    if covariates is not None and isinstance(model, Stationary):
        return Regression(model.family)
    return model


def chosen_model(
    model: AnyModel, prior: Prior | str | None, minima: bool, covariates: Any = None
) -> Model:
    """Return the model of the upper tail that the arguments of `fit` come to."""
    model = _with_usual_terms(model, covariates)
    if distributions := read_prior(prior):
        model = model._with_prior(distributions)
    return model._for_minima() if minima else model


def _estimate(
    observed: _Observed,
    model: AnyModel,
    prior: Prior | str | None,
    minima: bool,
    method: Method,
    seed: Numeric,
    chunk_size: int | None = None,
) -> Estimate:
    values, covariates = observed.values, observed.covariates
    if _is_r_largest(model):
        values, model, covariates = as_points(values, covariates, minima)
    is_auto = automatic.is_auto(observed.threshold)
    threshold = 0.0 if is_auto else observed.threshold
    data = Data.read(
        values, threshold, observed.years, observed.delta, observed.lower, observed.upper
    )
    model = chosen_model(model, prior, minima, covariates)
    check_sample_axis(observed.lower if values is None else values, yearly=not model.uses_threshold)
    _require_positive_for_logs(model, data.values)
    require_method(method, model, Sample.blank(data.is_bounded))
    if is_auto:
        automatic.warn_if_taken_as_given(model, data)
    job = _Job(
        method,
        as_key(seed) if method.is_random else None,
        minima,
        is_auto,
        _read_covariates(model, covariates),
        observed.background or Background(),
        chunk_size,
    )
    # The covariates' spans are those of the whole batch, so with any it is not taken shard by shard.
    estimate = _run(data, model, job) if job.covariates else run_sharded(_run, data, model, job)
    warn_of_conflict(estimate)
    return estimate


class _Job(NamedTuple):
    method: Method
    key: Any
    minima: bool
    chooses_threshold: bool
    covariates: dict[str, Numeric] | None
    background: Background
    chunk_size: int | None


def _require_positive_for_logs(model: Model, values: Numeric) -> None:
    family: Any = model._family
    if family is None or family.of_logs is None or np.ndim(values) != 1:
        return
    require(
        values,
        lambda x: ~(x <= 0),
        "jaxev.analyse and jaxev fit take years of no flow as a mass at zero; but here "
        f"{family.name} takes the log of every value, so each must be positive",
    )


def _read_covariates(model: Model, covariates: Any) -> dict[str, Numeric] | None:
    if covariates is not None and not hasattr(covariates, "items"):
        raise ValueError("covariates must give names to values, such as {'year': years}")
    items = () if covariates is None else covariates.items()
    given = {name: as_numbers(x, f"covariate {name!r}") for name, x in items}
    if missing := [name for name in model.covariates if name not in given]:
        raise ValueError(f"{model.name} needs the covariate {missing[0]!r}: pass it in covariates=")
    if isinstance(model, Regression):
        if not given:
            raise ValueError("a regression needs covariates=")
    elif spare := set(given) - set(model.covariates):
        advice = (
            f"give only {', '.join(model.covariates)}"
            if model.covariates
            else "use jaxev.Regression"
        )
        raise ValueError(f"{model.name} does not use the covariate {spare.pop()!r}; {advice}")
    return given or None


def _run(data: Data, model: Model, job: _Job) -> Estimate:
    orientation = Orientation(job.minima)
    if job.chooses_threshold:
        data = data._replace(threshold=automatic.choose_threshold(data.values, orientation))
    traced = [x for x in (model, job.method, job.background) if is_traced(x)]
    with working_precision(data, job.covariates, job.key, traced) as precision:
        sample = prepare(model, data, job.minima, precision, job.covariates)
        if isinstance(model, Regression):
            if model.uses_threshold and data.years is None and job.background.rate is None:
                raise ValueError("a regression on peaks models their rate, and needs years")
            model = model.tied(sample, job.background)
            require_method(job.method, model, sample)
            if model.quantile is not None:
                sample = over_local_threshold(model, sample, job.method, job.key, precision)
        elif not isinstance(model, Stationary):
            sample = trim(sample)
        definition, kernel, sample = model.bind(sample, orientation.sign, job.background)
        kernel, sample = precision.adopt((kernel, sample))
        kernel = with_floats_as_data(kernel, sample)
        method = (
            job.method if job.chunk_size is None else job.method._replace(chunk_size=job.chunk_size)
        )
        estimate = method.run(kernel, sample, job.key)
        setup = hold(Setup(definition, kernel, job.method), np.shape(estimate.status))
        estimate = replace(estimate, held_setup=setup, minima=job.minima)
        warn_if_alone_and_failed(estimate)
        estimate = precision.deliver(estimate)
    if job.chooses_threshold and automatic.can_average(model, estimate.sample):
        return automatic.with_candidates(estimate, orientation.values(data.values))
    return estimate
