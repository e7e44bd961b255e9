"""The Anderson-Darling test, with its null distribution from the parametric bootstrap."""

from typing import NamedTuple

import jax.numpy as jnp

from jaxev.estimates.estimate import Estimate
from jaxev.estimates.varying import residuals_of
from jaxev.extremes.prepare import trim
from jaxev.methods.base import Mode
from jaxev.methods.resampling import Randomness, Simulation, chunking, refit_to_resample, replicate
from jaxev.numerics.checks import MOST_REPEATS, require_count
from jaxev.numerics.precision import as_key, working_precision
from jaxev.numerics.types import Numeric, Scalar


class GoodnessOfFit(NamedTuple):
    """A small `p_value` speaks against the model. `failures` counts resamples with no estimate."""

    statistic: Numeric
    p_value: Numeric
    failures: Numeric


def _statistic(estimate: Estimate) -> Scalar:
    sample = estimate.sample
    n = sample.n
    residuals = residuals_of(estimate)
    if estimate.varies:
        residuals = jnp.sort(residuals)
    # A fit may end at the largest value, whose term would then decide the test by itself.
    floor = -2 * jnp.log(10 * n)
    log_cdf = jnp.maximum(jnp.log(-jnp.expm1(-residuals)), floor)
    log_survival = jnp.maximum(-residuals, floor)
    weight = 2 * jnp.arange(len(residuals), dtype=n.dtype) + 1
    statistic = -n - sample.total(weight * log_cdf + (2 * n - weight) * log_survival) / n
    return jnp.where(estimate.has_result, statistic, jnp.nan)


def _test(estimate: Estimate, randomness: Randomness) -> GoodnessOfFit:
    def simulated(random: Randomness) -> Scalar:
        return _statistic(refit_to_resample(estimate, Simulation(), random))

    observed = _statistic(estimate)
    null = replicate(simulated, randomness, **chunking(estimate))
    failures = jnp.isnan(null).sum()
    p_value = (1 + (null >= observed).sum()) / (1 + len(null) - failures)
    return GoodnessOfFit(observed, p_value.astype(observed.dtype), failures)


def anderson_darling(fit: Estimate, resamples: int = 1000, seed: Numeric = 0) -> GoodnessOfFit:
    """Test each sample against its fit, allowing for the parameters having been estimated.

    Args:
        fit: a point estimate of any model, from exact and independent values.
        resamples: the samples that are simulated from the fit, and fitted by its own method.
        seed: a whole number or a JAX key.
    """
    require_count("resamples", resamples, 20, MOST_REPEATS)
    method = getattr(fit, "estimator", Mode())
    if isinstance(method, Mode) or method.makes_draws or fit.sample.grouped:
        raise ValueError(
            "the test needs the result of jaxev.fit on exact values, with no delta or bounds"
        )
    if not fit.definition.independent:
        raise ValueError(f"the test is for independent values, and those of {fit.model} are not")
    key = as_key(seed)
    estimate = fit.unwrapped().of_logs()
    with working_precision(estimate, key) as precision:
        estimate = precision.adopt(estimate)
        estimate = estimate.with_sample(trim(estimate.sample)._replace(candidates=None))
        randomness = precision.adopt(Randomness.draw(key, resamples, estimate.sample))
        work = resamples * estimate.work
        return precision.deliver(estimate.map_samples(_test, randomness, elements=work, on_cpu=1))
