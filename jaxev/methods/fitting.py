"""`jaxev.fit` and `jaxev.posterior`: from a user's arrays to an `Estimate`, over any leading axes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Array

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
from jaxev.methods.options import posterior_method, warn_unused
from jaxev.methods.registry import (
    METHODS,
    AnyMethod,
    require_method,
    resolve_method,
)
from jaxev.models.background import Background
from jaxev.models.base import Model
from jaxev.models.boxcox import BoxCox
from jaxev.models.floats import with_floats_as_data
from jaxev.models.priors import Prior, level_priors, read_prior, require_same_tail
from jaxev.models.r_largest import RLargest, as_points
from jaxev.models.registry import MODELS, AnyModel, resolve_model
from jaxev.models.regression import Regression
from jaxev.models.stationary import Stationary
from jaxev.numerics.checks import require, require_choice
from jaxev.numerics.orientation import Orientation
from jaxev.numerics.precision import Precision, as_key, as_numbers, is_traced, working_precision
from jaxev.numerics.sample_axis import check_sample_axis
from jaxev.numerics.types import Numeric

_DEFAULT_LAM_RANGE = (0.0, 4.0)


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
        values: Independent extremes, with shape (..., n). NaN marks a missing value. Labelled
            data with their years along another axis, or a dated series for a model of maxima, are
            refused: `jaxev.analyse` and `jaxev.analyse_grid` take those.
        model: "gev", "gumbel", "glo", "pearson3", "log-pearson3", "lognormal", "lognormal3", "normal",
            "weibull3" or "kappa" for yearly maxima; "gpd", "exponential", "weibull", "egpd" or "pp"
            for peaks; "r-largest" for values of shape (..., years, r);
            a `Regression` or a `Warming`; or a family or a `Model` of your own.
        threshold: For peaks, a number or one for each sample, in the values' units. Values above it
            are kept. With "auto" each sample gets its own from `select_threshold`, and the default
            interval allows for that choice.
        years: For peaks, the observed length of the record in years, which return levels need: a
            number or one for each sample.
        method: "mle", "pwm" (unbiased) or "pwm-plotting" (positions (i - 0.35) / n); "moments"
            for Pearson III, the normal and their logs; for a Weibull also "least-squares"
            (Goda 1988), or such as "least-squares-1.4" to fix its k; "backfit" for smooth terms.
            Or any `Method`, such as `jaxev.MCMC("nuts", draws=500)` or one of your own.
        minima: Fit the lower tail. Values below the threshold are then kept.
        delta: Each true value is within this of the recorded one: a number, or one for each value.
        lower: With `upper`, bounds for each value in place of `delta`. An infinite bound marks a
            censored value, and `values` may then be None.
        upper: The upper bounds that go with `lower`.
        chunk_size: The number of samples computed together. It changes speed and memory, never the
            results.
        covariates: By name, each one's value at each extreme, with shape (..., n). A family then
            becomes a `Regression` with its usual terms.
        background: For a regression on peaks, the covariates over the whole record. A model that
            does not use it gives the note "option_unused".
        prior: A name such as "floods", or distributions by parameter, such as {"xi": Normal(0, 0.1)}
            of NumPyro or SciPy, in which "level100" stands for the 100-year level; or the result of
            `learn_prior`. The likelihood times the prior is then maximised.
        seed: A whole number or a JAX key, for a method that is random.

    Returns:
        The estimate, whose batch has the leading shape of `values`. A lone sample that cannot be
        fitted also gives the note "no_estimate".

    Raises:
        ValueError: For an argument of the wrong shape, or a method that does not suit the model.
        NoEstimate: If a lone sample has too few peaks for `threshold="auto"`.

    Example:
        >>> from jaxev import goda_sample
        >>> goda = goda_sample()
        >>> result = fit(goda.values, "gpd", threshold=goda.threshold, years=goda.years)
        >>> round(float(result.return_level(50)), 3)
        8.344
    """
    estimator = resolve_method(method)
    if isinstance(method, str) and estimator.is_posterior:
        point_methods = [name for name, entry in METHODS.items() if not entry.is_posterior]
        require_choice("method", method, point_methods)
    observations = _Observations(
        values, threshold, years, delta, lower, upper, covariates, background
    )
    return _estimate(observations, model, prior, minima, estimator, seed, chunk_size)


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
    lam_range: tuple[float, float] = _DEFAULT_LAM_RANGE,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 1000,
    seed: Numeric = 0,
    covariates: Mapping[str, Numeric] | None = None,
    background: Background | None = None,
) -> Estimate:
    """Return the posterior of each sample along the last axis of `values`.

    An option that the model or the method does not use gives the note "option_unused".

    Args:
        values: Independent extremes, with shape (..., n). NaN marks a missing value.
        model: Any model that `fit` takes but a family of logarithms; or "boxcox-pp".
        threshold: For peaks, a number or one for each sample, in the values' units; or "auto".
        years: For peaks, the observed length of the record in years.
        method: For a family with one shape, "grid" (the default; also "lwm", the
            likelihood-weighted method of Wada, Waseda and Jonathan 2016), "mh", "mmala" or "nuts".
            For "boxcox-pp", "independence" (the default), "mh" or "nuts". For any other model,
            "hmc" (the default), "mh", "mmala" or "nuts". Or a `Method`, which carries its own
            options.
        minima: Fit the lower tail.
        delta: Each true value is within this of the recorded one: a number, or one for each value.
        lower: With `upper`, bounds for each value in place of `delta`.
        upper: The upper bounds that go with `lower`.
        prior: A name, or distributions by parameter in the data's units, as for `fit`. The rest
            are near-uniform in (loc, log scale, xi), with xi from -3 to 3.
        points: The grid's points on each axis; by default 100 for two parameters and 36 for three.
        lam_range: For "boxcox-pp", the range of the uniform prior on the Box-Cox power.
        chains: The number of a sampler's chains.
        draws: The number of draws that each chain keeps.
        warmup: The steps of tuning before the first draw. "independence" needs no tuning, and has
            a short fixed burn-in instead.
        seed: A whole number or a JAX key, for a sampler.
        covariates: By name, each one's value at each extreme, with shape (..., n).
        background: For a regression on peaks, the covariates over the whole record.

    Returns:
        An estimate with draws, whose batch has the leading shape of `values`.

    Raises:
        ValueError: For an argument of the wrong shape, a method that is not Bayesian or does not
            suit the model, options beside a `Method`, or a prior that rules out all the data.

    Example:
        >>> from jaxev import goda_sample
        >>> post = posterior(goda_sample().values, "gpd", threshold=4.0, years=10.74, delta=0.005)
        >>> round(float(post.predictive_return_level(50)), 1)
        10.2
    """
    resolved_model = RLargest() if _is_r_largest(model) else _with_usual_terms(model, covariates)
    if not np.array_equal(lam_range, _DEFAULT_LAM_RANGE):
        if isinstance(resolved_model, BoxCox):
            model = BoxCox(lam_range)
        else:
            warn_unused("lam_range", f"the model {resolved_model.name!r}", '`model="boxcox-pp"`')
    sampler = MCMC(draws=draws, warmup=warmup, chains=chains)
    estimator = posterior_method(method, resolved_model, points, sampler)
    observations = _Observations(
        values, threshold, years, delta, lower, upper, covariates, background
    )
    return _estimate(observations, model, prior, minima, estimator, seed)


def chosen_model(
    model: AnyModel,
    prior: Prior | str | None,
    minima: bool,
    covariates: Mapping[str, Numeric] | None = None,
) -> Model:
    """Return the model of the upper tail that the arguments of `fit` come to."""
    model = _with_usual_terms(model, covariates)
    distributions = read_prior(prior)
    if distributions:
        model = model._with_prior(distributions)
    if minima:
        model = model._for_minima()
    return model


def uses_background(model: Model) -> bool:
    """Whether a model can read a `Background`: a regression, or a user's with its own `bind`."""
    has_built_in_bind = type(model).bind.__module__.startswith("jaxev.")
    return isinstance(model, Regression) or not has_built_in_bind


class _Observations(NamedTuple):
    """The arguments of `fit` that describe the data, as the user gave them."""

    values: Numeric
    threshold: Numeric
    years: Numeric
    delta: Numeric
    lower: Numeric
    upper: Numeric
    covariates: Mapping[str, Numeric] | None
    background: Background | None


class _FitOptions(NamedTuple):
    """All that a fit needs beside its data and its model, once that has been checked."""

    method: Method
    key: Array | None
    minima: bool
    chooses_threshold: bool
    covariates: dict[str, Numeric] | None
    background: Background
    chunk_size: int | None


def _is_r_largest(model: AnyModel) -> bool:
    """Whether the model is "r-largest", and no user has registered another by that name."""
    return isinstance(model, str) and model == RLargest.name and model not in MODELS


def _with_usual_terms(model: AnyModel, covariates: Mapping[str, Numeric] | None) -> Model:
    """Resolve a model's name. A family with covariates becomes a regression."""
    model = resolve_model(model)
    if covariates is not None and isinstance(model, Stationary):
        return Regression(model.family)
    return model


def _estimate(
    observations: _Observations,
    model: AnyModel,
    prior: Prior | str | None,
    minima: bool,
    method: Method,
    seed: Numeric,
    chunk_size: int | None = None,
) -> Estimate:
    """Check the arguments that `fit` and `posterior` share, and run the method."""
    values = observations.values
    covariates = observations.covariates
    if _is_r_largest(model):
        values, model, covariates = as_points(values, covariates, minima)
    chooses_threshold = automatic.is_auto(observations.threshold)
    data = Data.read(
        values,
        0.0 if chooses_threshold else observations.threshold,
        observations.years,
        observations.delta,
        observations.lower,
        observations.upper,
    )
    require_same_tail(prior, minima)
    model = chosen_model(model, prior, minima, covariates)

    labelled_values = observations.lower if values is None else values
    check_sample_axis(labelled_values, yearly=not model.uses_threshold)
    _require_positive_for_logs(model, data.values)
    if level_priors(model._priors) and model.uses_threshold and data.years is None:
        raise ValueError("a prior on a return level needs the rate of peaks: pass `years=`")
    require_method(method, model, Sample.blank(data.is_bounded))
    if chooses_threshold:
        automatic.check_automatic_threshold(model, data)
    if observations.background is not None and not uses_background(model):
        warn_unused("background", f"the model {model.name!r}", "a regression")

    options = _FitOptions(
        method=method,
        key=as_key(seed) if method.is_random else None,
        minima=minima,
        chooses_threshold=chooses_threshold,
        covariates=_read_covariates(model, covariates),
        background=observations.background or Background(),
        chunk_size=chunk_size,
    )
    estimate = _run_on_devices(data, model, options)
    warn_of_conflict(estimate)
    return estimate


def _require_positive_for_logs(model: Model, values: Numeric) -> None:
    """Raise if a lone sample has a value with no logarithm. In a batch that is a status."""
    family = model._family
    if family is None or family.of_logs is None or np.ndim(values) != 1:
        return
    require(
        values,
        lambda x: ~(x <= 0),
        "jaxev.analyse and jaxev fit take years of no flow as a mass at zero; but here "
        f"{family.name} takes the log of every value, so each must be positive",
    )


def _read_covariates(
    model: Model, covariates: Mapping[str, Numeric] | None
) -> dict[str, Numeric] | None:
    """Return the covariates as arrays, or None if there are none. They must be the model's."""
    if covariates is None:
        covariates = {}
    if not hasattr(covariates, "items"):
        raise ValueError("covariates must give names to values, such as {'year': years}")
    arrays = {name: as_numbers(x, f"covariate {name!r}") for name, x in covariates.items()}

    for name in model.covariates:
        if name not in arrays:
            raise ValueError(f"{model.name} needs the covariate {name!r}: pass it in `covariates=`")
    if isinstance(model, Regression):
        if not arrays:
            raise ValueError("a regression needs `covariates=`")
        return arrays

    unused = [name for name in arrays if name not in model.covariates]
    if unused:
        remedy = "use jaxev.Regression"
        if model.covariates:
            remedy = f"give only {', '.join(model.covariates)}"
        raise ValueError(f"{model.name} does not use the covariate {unused[0]!r}; {remedy}")
    return arrays or None


def _run_on_devices(data: Data, model: Model, options: _FitOptions) -> Estimate:
    if options.covariates:
        # The covariates' spans are those of the whole batch, so it is not taken shard by shard.
        return _run(data, model, options)
    return run_sharded(_run, data, model, options)


def _run(data: Data, model: Model, options: _FitOptions) -> Estimate:
    """Estimate a batch, or one shard of it, in the precision that its input calls for."""
    orientation = Orientation(options.minima)
    if options.chooses_threshold:
        data = data._replace(threshold=automatic.choose_threshold(data.values, orientation))
    method = options.method
    if options.chunk_size is not None:
        method = method._replace(chunk_size=options.chunk_size)

    traced = [part for part in (model, options.method, options.background) if is_traced(part)]
    with working_precision(data, options.covariates, options.key, traced) as precision:
        model, sample = _prepare_samples(data, model, options, precision)
        definition, kernel, sample = model.bind(sample, orientation.sign, options.background)
        kernel, sample = precision.adopt((kernel, sample))
        kernel = with_floats_as_data(kernel, sample)
        estimate = method.run(kernel, sample, options.key)
        setup = hold(Setup(definition, kernel, options.method), np.shape(estimate.status))
        estimate = replace(estimate, held_setup=setup, minima=options.minima)
        warn_if_alone_and_failed(estimate)
        estimate = precision.deliver(estimate)

    if options.chooses_threshold and automatic.can_average(model, estimate.sample):
        return automatic.with_candidates(estimate, orientation.values(data.values))
    return estimate


def _prepare_samples(
    data: Data, model: Model, options: _FitOptions, precision: Precision
) -> tuple[Model, Sample]:
    """Return the model, with a regression's terms completed, and the sorted extremes to fit."""
    sample = prepare(model, data, options.minima, precision, options.covariates)
    if isinstance(model, Stationary):
        return model, sample
    if not isinstance(model, Regression):
        return model, trim(sample)

    if model.uses_threshold and data.years is None and options.background.rate is None:
        raise ValueError("a regression on peaks models their rate, and needs years")
    model = model.tied(sample, options.background)
    # Only now are all its terms known, and a method may refuse some of them.
    require_method(options.method, model, sample)
    if model.quantile is not None:
        sample = over_local_threshold(model, sample, options.method, options.key, precision)
    return model, sample
