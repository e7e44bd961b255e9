"""From a user's arrays to a `ModelFit`, for a whole batch."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxev.distributions import BoxCoxProcess
from jaxev.extremes.prepare import Data, prepare, trim
from jaxev.extremes.sample import Sample, has_estimate
from jaxev.inference.agreement import check_rate
from jaxev.inference.general import Optimum, maximum_likelihood, sample_chains
from jaxev.inference.model_fit import ModelFit
from jaxev.inference.samplers.chains import GENERAL_SAMPLERS, Run
from jaxev.models.background import Background
from jaxev.models.base import Layout, Model
from jaxev.models.priors import Prior, check_prior, read_prior, shape_bounds
from jaxev.models.process import QuantileCurve
from jaxev.models.registry import AnyModel, resolve_model
from jaxev.models.regression import Regression
from jaxev.models.stationary import Stationary
from jaxev.numerics.batching import batch_map
from jaxev.numerics.notes import warn
from jaxev.numerics.precision import (
    Precision,
    as_key,
    as_numbers,
    is_traced,
    namespace,
    working_precision,
)
from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric


def optimise(
    kernel: Model, sample: Sample, chunk_size: int | None = None
) -> tuple[Layout, Optimum]:
    layout, xp = Layout.of(kernel, sample), namespace(sample)
    shape, size = np.shape(sample.n), layout.size
    highest, lowest = (
        xp.where(sample.present, x * sample.values, -np.inf).max(-1) for x in (1, -1)
    )
    usable = xp.isfinite(highest + lowest) & (highest + lowest > 0) & ~(sample.years <= 0)
    status = xp.where(usable, int(Status.OK), int(Status.DEGENERATE))
    status = xp.where(sample.n < kernel.least_size(size), int(Status.TOO_FEW), status).astype(
        np.int32
    )
    blanks = (
        xp.full(shape + own, np.nan, sample.n.dtype)
        for own in ((size,), (size, size), (size,), (), ())
    )
    return layout, batch_map(
        maximum_likelihood,
        (sample,),
        shape,
        static=(layout,),
        shared=(kernel,),
        where=status == int(Status.OK),
        otherwise=Optimum._make([*blanks, status]),
        elements=sample.values.shape[-1] * size,
        chunk_size=chunk_size,
    )


def _over_a_smooth_threshold(model: Regression, sample: Sample, precision: Precision) -> Sample:
    """The values over their smooth quantile, whose coefficients become the sample's context."""
    assert model.quantile is not None
    columns = precision.cast(model.at_extremes(sample).threshold)
    curve = QuantileCurve(model.threshold_formula.block_numbers(), model.quantile)
    beta = optimise(curve, sample._replace(covariates=columns))[1].theta
    excess = sample.values - np.einsum("...k,...kn->...n", beta, columns)
    # Rounding the loss shifts the curve a little; this puts the right share of values under it.
    ordered, rank = np.sort(excess, -1), (model.quantile * sample.n).astype(int)[..., None]
    around = [
        np.take_along_axis(ordered, np.clip(rank - i, 0, ordered.shape[-1] - 1), -1) for i in (0, 1)
    ]
    shift = (around[0] + around[1]) / 2
    beta[..., :1] += shift - sample.threshold[..., None]
    kept = excess > shift
    over = sample._replace(
        values=np.where(kept, sample.values, np.nan), n=precision.cast(kept.sum(-1)), context=beta
    )
    return trim(over.in_order())


def _read_covariates(
    model: Model, covariates: Mapping[str, Numeric] | None, values: Numeric
) -> dict[str, Numeric] | None:
    if covariates is not None and not hasattr(covariates, "items"):
        raise ValueError("covariates must give names to values, such as {'year': years}")
    given = {
        name: as_numbers(x, f"covariate {name!r}")
        for name, x in ({} if covariates is None else covariates).items()
    }
    if missing := [name for name in model.covariates if name not in given]:
        raise ValueError(f"{model.name} needs the covariate {missing[0]!r}: pass it in covariates=")
    if isinstance(model, Regression) and (not given or is_traced(given, values)):
        raise ValueError(
            "a regression needs covariates=, and builds its columns outside jit, vmap and grad"
        )
    if not isinstance(model, Regression) and (spare := set(given) - set(model.covariates)):
        raise ValueError(
            f"{model.name} does not use the covariate {spare.pop()!r}; use jaxev.Regression"
        )
    return given or None


def model_for(model: AnyModel, covariates: Any) -> Model:
    """A family with covariates becomes a regression."""
    found = resolve_model(model)
    return (
        Regression(found.family)
        if covariates is not None and isinstance(found, Stationary)
        else found
    )


def with_prior(model: Model, prior: Prior | str | None, minima: bool = False) -> Model:
    if not (given := read_prior(prior)):
        return model
    if isinstance(model, Regression):
        return model.with_prior(check_prior(model.family, given))
    if not isinstance(model, Stationary):
        raise ValueError("prior= is for families; a model of your own has its own log_prior")
    if model.family is BoxCoxProcess:
        raise ValueError("boxcox-pp takes no delta, bounds, prior or minima")
    given = check_prior(model.family, given)
    if not is_traced(given):
        shape_bounds(model.family, given)
    return Stationary(model.family, given, -1 if minima else 1)


def fit_model(
    model: Model,
    data: Data,
    minima: bool = False,
    covariates: Mapping[str, Numeric] | None = None,
    background: Background | None = None,
    chunk_size: int | None = None,
) -> ModelFit:
    """Maximum likelihood, with the model's prior and any roughness penalty."""
    given, background = _read_covariates(model, covariates, data.values), background or Background()
    with working_precision(data, given) as precision:
        sample = trim(prepare(model, data, minima, precision, given))
        if isinstance(model, Regression):
            if model.uses_threshold and data.years is None:
                raise ValueError("a regression on peaks models their rate, and needs years")
            model = model.tied(sample, background)
            sample = (
                sample
                if model.quantile is None
                else _over_a_smooth_threshold(model, sample, precision)
            )
        model, kernel, sample = model.bind(sample, -1 if minima else 1, background)
        kernel, sample = precision.adopt((kernel, sample))
        layout, top = optimise(kernel, sample, chunk_size)
        check_rate(kernel, layout, sample, top)
        top, sample = precision.deliver((top, sample))
    if not is_traced(top) and np.ndim(top.status) == 0 and not has_estimate(top.status):
        least = kernel.least_size(layout.size)
        few = f"there are {int(sample.n)} values, and {model.name} needs at least {least}"
        warn(
            f"no estimate: {few if top.status == Status.TOO_FEW else Status(int(top.status)).message}"
        )
    return ModelFit(top, top.status, sample, kernel, None, model, layout, "mle", minima)


def refit(fit: ModelFit, kernel: Model | None = None, sample: Sample | None = None) -> ModelFit:
    """By ML, with another kernel or on other samples."""
    with working_precision(fit.optimum) as precision:
        kernel, sample = precision.adopt(
            (kernel or fit.kernel, fit.sample if sample is None else sample)
        )
        top = precision.deliver(optimise(kernel, sample)[1])
    return dataclasses.replace(
        fit.point, optimum=top, status=top.status, sample=sample, kernel=kernel, method="mle"
    )


def sample_model(
    fit: ModelFit, sampler: str, chains: int, warmup: int, draws: int, seed: Numeric
) -> ModelFit:
    """Chains that start around a fit. Any roughness stays as that fit chose it."""
    run, key = Run(warmup, draws, GENERAL_SAMPLERS[sampler][1]), as_key(seed)
    with working_precision(fit.optimum, key) as precision:
        rows, kernel = precision.adopt(((fit.sample, fit.optimum), fit.kernel))
        fitted = has_estimate(rows[1].status)
        found: Any = batch_map(
            sample_chains,
            rows,
            np.shape(fit.status),
            static=(fit.layout, sampler, chains, run),
            shared=(kernel, key),
            where=fitted,
            elements=chains * draws * fit.layout.size,
            on_cpu=1,
        )
        found.diagnostics.warn()
        xp = namespace(found)
        mixed = xp.where(found.diagnostics.sound, int(Status.OK), int(Status.NOT_CONVERGED))
        status, found = precision.deliver(
            (xp.where(fitted, mixed, fit.status).astype(np.int32), found)
        )
    return dataclasses.replace(fit, status=status, posterior=found, method=sampler)


def simulate_like(fit: ModelFit, key: jax.Array, count: int) -> Sample:
    """A batch of samples from one sample's fitted model."""
    with working_precision(fit.optimum) as precision:
        shared = precision.adopt((fit.kernel, fit.layout.split(fit.optimum.theta), fit.sample))
        seeds = np.asarray(jax.random.key_data(jax.random.split(key, count)))
        return batch_map(
            _simulate, (seeds,), (count,), shared=shared, elements=fit.sample.values.size, on_cpu=16
        )


def _simulate(seed: jax.Array, model: Model, params: Any, data: Sample) -> Sample:
    return model.simulate(params, data, jax.random.wrap_key_data(seed)).in_order()
