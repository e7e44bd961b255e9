"""A known model for a study of coverage: its true return levels, and fits to samples from it."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, UInt32

from jaxev.distributions import Distribution
from jaxev.estimates.estimate import Estimate
from jaxev.extremes.sample import Sample, least_size
from jaxev.methods.base import Method
from jaxev.methods.fitting import fit
from jaxev.methods.registry import require_method
from jaxev.methods.rerun import rerun
from jaxev.methods.resampling import replicate
from jaxev.models.base import At, Model, plain_family
from jaxev.numerics.checks import MOST_REPEATS, require_count
from jaxev.numerics.orientation import Orientation
from jaxev.numerics.precision import working_precision
from jaxev.numerics.types import PyTree

Periods = Float[np.ndarray, " periods"]


class KnownTruth(NamedTuple):
    """A model to simulate from.

    Attributes:
        n: The size of each sample, or its mean where that varies.
        levels: The true return levels.
        fit_simulated: Takes a count and a key, simulates that many samples, and fits them.
        orientation: Converts `levels`, and those of the fits, to the data's units. A family that
            was fitted to minima is simulated as an upper tail.
    """

    n: int
    levels: Periods
    fit_simulated: Callable[[int, jax.Array], Estimate]
    orientation: Orientation = Orientation()


def known_truth(
    model: Distribution | Estimate,
    estimator: Method,
    periods: Periods,
    *,
    n: int | None,
    rate: float | None,
    at: At,
    poisson: bool,
) -> KnownTruth:
    """Set up the simulation of a distribution or of a fit. The arguments are those of `coverage`."""
    if not isinstance(model, Estimate):
        return _distribution_truth(model, estimator, periods, n, rate, poisson)

    if plain_family(model.kernel):
        if n is None:
            n = int(model.n)
        if rate is None and model.uses_threshold:
            rate = float(model.sample.rate)
        truth = _distribution_truth(model.distribution, estimator, periods, n, rate, poisson)
        return truth._replace(orientation=Orientation(model.minima))

    if n not in (None, int(model.n)) or rate is not None or poisson:
        raise ValueError(
            "a fitted model is simulated at its own size and rate, so give no n, rate or poisson"
        )
    return _fitted_model_truth(model.unwrapped(), estimator, periods, at)


def _distribution_truth(
    distribution: Distribution,
    estimator: Method,
    periods: Periods,
    n: int | None,
    rate: float | None,
    poisson: bool,
) -> KnownTruth:
    _check_distribution(distribution, n, rate, poisson)
    assert n is not None
    distribution = jax.tree.map(np.float64, distribution)
    if rate is None:
        levels = distribution.return_level(periods, 1.0)
        return KnownTruth(n, levels, partial(_fit_simulated_maxima, distribution, estimator, n))
    levels = distribution.return_level(periods, rate)
    fit_simulated = partial(_fit_simulated_peaks, distribution, estimator, n, rate, poisson)
    return KnownTruth(n, levels, fit_simulated)


def _check_distribution(
    model: Distribution, n: int | None, rate: float | None, poisson: bool
) -> None:
    if not isinstance(model, Distribution):
        raise ValueError(f"model must be a fit, or such as jaxev.GEV(0, 1, 0.1), not {model!r}")
    if any(np.ndim(x) or not np.isfinite(x) for x in jax.tree.leaves(model)):
        raise ValueError(f"the model needs one finite value for each parameter, not {model}")
    require_count("n", n, least_size(type(model)), MOST_REPEATS)
    if model.uses_threshold:
        if rate is None or not 0 < rate < np.inf:
            raise ValueError(f"{model.name} needs a positive rate of peaks a year, not {rate}")
    elif rate is not None:
        raise ValueError(f"{model.name} is a model of yearly maxima, and takes no rate")
    elif poisson:
        raise ValueError("poisson is for a model of peaks; there is one maximum a year")


def _fit_simulated_maxima(
    distribution: Distribution, estimator: Method, n: int, count: int, key: jax.Array
) -> Estimate:
    maxima = distribution.sample(key, (count, n))
    return fit(maxima, type(distribution), method=estimator, seed=jax.random.fold_in(key, 1))


def _fit_simulated_peaks(
    distribution: Distribution,
    estimator: Method,
    n: int,
    rate: float,
    poisson: bool,
    count: int,
    key: jax.Array,
) -> Estimate:
    family = type(distribution)
    is_point_process = family.observation_family() is not family
    threshold = distribution.loc
    if poisson or is_point_process:
        if family.fits_location:
            threshold = distribution.return_level(1 / rate)
        peaks = _poisson_samples(distribution.observation(threshold), n, count, key)
    else:
        peaks = distribution.sample(key, (count, n))
    seed = jax.random.fold_in(key, 1)
    return fit(peaks, family, threshold=threshold, years=n / rate, method=estimator, seed=seed)


def _poisson_samples(
    distribution: Distribution, mean_size: int, count: int, key: jax.Array
) -> Float[np.ndarray, "count width"]:
    """Samples whose sizes follow a Poisson distribution, padded with NaN."""
    values_key, sizes_key = jax.random.split(key)
    width = math.ceil(mean_size + 6 * mean_size**0.5)
    sizes = np.asarray(jax.random.poisson(sizes_key, mean_size, (count, 1)))
    values = distribution.sample(values_key, (count, width))
    return np.where(np.arange(width) < sizes, values, np.nan)


def _fitted_model_truth(
    estimate: Estimate, estimator: Method, periods: Periods, at: At
) -> KnownTruth:
    """The truth for any model but a plain family, which simulates by its own `simulate`."""
    require_method(estimator, estimate.definition, Sample.blank())

    def fit_simulated(count: int, key: jax.Array) -> Estimate:
        samples = _simulate_samples(estimate, count, key)
        return rerun(estimate, estimator, sample=samples, key=jax.random.fold_in(key, 1))

    return KnownTruth(int(estimate.n), estimate.return_level(periods, at), fit_simulated)


def _simulate_samples(estimate: Estimate, count: int, key: jax.Array) -> Sample:
    key_data = np.asarray(jax.random.key_data(jax.random.split(key, count)))
    with working_precision(estimate.vector) as precision:
        sample = estimate.sample._replace(candidates=None)
        shared = precision.adopt((estimate.kernel, estimate.model_params, sample))
        return replicate(_simulate_one, key_data, shared=shared)


def _simulate_one(
    key_data: UInt32[Array, "2"], model: Model, params: PyTree, sample: Sample
) -> Sample:
    return model.simulate(params, sample, jax.random.wrap_key_data(key_data)).in_order()
