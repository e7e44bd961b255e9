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
    """An Anderson-Darling test. Each field has the batch's shape.

    Attributes:
        statistic: The statistic A^2, or NaN where the sample has no estimate.
        p_value: The bootstrap probability of a statistic at least as large. A small one is evidence
            against the model.
        failures: The number of resamples that gave no estimate, and are left out.
    """

    statistic: Numeric
    p_value: Numeric
    failures: Numeric


def anderson_darling(fit: Estimate, resamples: int = 1000, seed: Numeric = 0) -> GoodnessOfFit:
    """Test each sample against its fit, allowing for the parameters having been estimated.

    With u_i the fitted cdf at the i-th smallest of n values, the statistic of Anderson and Darling
    (1954) is `-n - sum((2i - 1) log(u_i) + (2n - 2i + 1) log(1 - u_i)) / n`. Each probability in it
    is floored at `1 / (10 n)**2`. Its null distribution comes from the parametric bootstrap.

    Args:
        fit: A point estimate of any model, from exact and independent values, for one sample or a
            batch.
        resamples: The number of samples to simulate from the fit, and to refit by its method.
        seed: A whole number or a JAX key.

    Returns:
        The `statistic`, its `p_value` and the number of `failures` among the resamples, each with
        the batch's shape.

    Raises:
        ValueError: If the fit is Bayesian, if its values have bounds or are not independent, or if
            there are fewer than 20 resamples.

    Example:
        >>> import numpy as np
        >>> import jaxev
        >>> peaks = np.random.default_rng(0).uniform(size=100)
        >>> fit = jaxev.fit(peaks, "exponential", threshold=0.0, method="pwm")
        >>> bool(jaxev.anderson_darling(fit, resamples=200).p_value < 0.05)
        True
    """
    require_count("resamples", resamples, 20, MOST_REPEATS)
    method = getattr(fit, "estimator", None)
    is_point_fit = method is not None and not isinstance(method, Mode) and not method.makes_draws
    if not is_point_fit or fit.sample.grouped:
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
        result = estimate.map_samples(_bootstrap_test, randomness, elements=work, on_cpu=1)
        return precision.deliver(result)


def _bootstrap_test(estimate: Estimate, randomness: Randomness) -> GoodnessOfFit:
    """The test for one sample."""

    def simulated_statistic(random: Randomness) -> Scalar:
        return _statistic(refit_to_resample(estimate, Simulation(), random))

    observed = _statistic(estimate)
    simulated = replicate(simulated_statistic, randomness, **chunking(estimate))
    failures = jnp.isnan(simulated).sum()
    # The observed sample counts as one of the draws, so that the p-value is never zero.
    p_value = (1 + (simulated >= observed).sum()) / (1 + len(simulated) - failures)
    return GoodnessOfFit(observed, p_value.astype(observed.dtype), failures)


def _statistic(estimate: Estimate) -> Scalar:
    """A^2 for one sample, from residuals that are unit exponential if the model is right."""
    sample = estimate.sample
    n = sample.n
    residuals = residuals_of(estimate)
    if estimate.varies:
        residuals = jnp.sort(residuals)
    # A fit may end at the largest value, whose term would then decide the test by itself.
    log_floor = -2 * jnp.log(10 * n)
    log_cdf = jnp.maximum(jnp.log(-jnp.expm1(-residuals)), log_floor)
    log_survival = jnp.maximum(-residuals, log_floor)
    weight = 2 * jnp.arange(len(residuals), dtype=n.dtype) + 1
    statistic = -n - sample.total(weight * log_cdf + (2 * n - weight) * log_survival) / n
    return jnp.where(estimate.has_result, statistic, jnp.nan)
