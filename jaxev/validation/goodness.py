"""The Anderson-Darling test, with its null distribution from the parametric bootstrap."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.distributions import Family
from jaxev.extremes.prepare import trim
from jaxev.extremes.sample import Sample, has_estimate
from jaxev.inference.fit_result import Fit
from jaxev.inference.resampling import arrival_times, refit, resample
from jaxev.numerics.batching import batch_map
from jaxev.numerics.checks import MOST_REPEATS, require_count
from jaxev.numerics.precision import as_key, working_precision
from jaxev.numerics.types import Numeric, Scalar, Theta


class GoodnessOfFit(NamedTuple):
    """A small `p_value` speaks against the model. `failures` counts resamples with no estimate."""

    statistic: Numeric
    p_value: Numeric
    failures: Numeric


def _statistic(family: Family, theta: Theta, sample: Sample) -> Scalar:
    model, n = family.from_theta(theta).observation(sample.threshold), sample.n
    # A fit may end at the largest value, whose term would then decide the test by itself.
    low, high = (
        jnp.maximum(x, -2 * jnp.log(10 * n))
        for x in (model.log_cdf(sample.values), model.log_survival(sample.values))
    )
    weight = 2 * jnp.arange(len(low), dtype=n.dtype) + 1
    return -n - sample.total(weight * low + (2 * n - weight) * high) / n


def _test(
    family: Family,
    method: str,
    theta: Theta,
    sample: Sample,
    arrivals: Float[Array, "resamples width+1"],
) -> GoodnessOfFit:
    def simulated(times: Float[Array, " width+1"]) -> Scalar:
        again = resample(family, theta, sample, times)
        return _statistic(family, refit(family, method, again), again)

    seen, null = (
        _statistic(family, theta, sample),
        batch_map(simulated, (arrivals,), (len(arrivals),)),
    )
    failures = jnp.isnan(null).sum()
    return GoodnessOfFit(
        seen, ((1 + (null >= seen).sum()) / (1 + len(null) - failures)).astype(seen.dtype), failures
    )


def anderson_darling(fit: Fit, resamples: int = 1000, seed: Numeric = 0) -> GoodnessOfFit:
    """Test each sample against its fit, allowing for the parameters having been estimated."""
    require_count("resamples", resamples, 20, MOST_REPEATS)
    if not isinstance(fit, Fit) or fit.sample.grouped or fit.method == "map":
        raise ValueError(
            "the test needs the result of jaxev.fit on exact values, with no delta or bounds"
        )
    key = as_key(seed)
    with working_precision(fit, key) as precision:
        fit = precision.adopt(fit).of_logs()
        sample = trim(fit.sample)
        found = batch_map(
            _test,
            (fit.theta, sample),
            np.shape(fit.status),
            static=(fit.family, fit.method),
            shared=(arrival_times(key, resamples, sample.values.shape[-1], precision.dtype),),
            where=has_estimate(fit.status),
            elements=resamples * sample.values.shape[-1],
            on_cpu=1,
        )
        return precision.deliver(found)
