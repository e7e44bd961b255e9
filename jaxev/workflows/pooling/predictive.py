"""Predictive levels of pooled sites, from a likelihood that is deflated for their dependence."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.distributions import GPD
from jaxev.estimates.estimate import Estimate
from jaxev.kernels.gpd_bends import BendPosterior
from jaxev.metocean.predictive_tail import PredictiveTail
from jaxev.numerics.precision import working_precision
from jaxev.numerics.types import Scalar

_BEND_RANGE = (-10.0, 14.0)
_BEND_COUNT = 128
# A bend this far under the best, in log weight, adds nothing even to the rarest level.
_NEGLIGIBLE = 25.0


def pooled_predictive_levels(
    common_fit: Estimate,
    peaks: Float[np.ndarray, "storms sites"],
    effect: float,
    periods: Float[np.ndarray, " periods"],
) -> Float[np.ndarray, " periods"]:
    """Return the predictive levels of any one site, under the weak prior on xi.

    Args:
        common_fit: The GPD of all the peaks, with the rate of any one site.
        peaks: The table of storms by sites.
        effect: How many values are worth one independent value.
        periods: The return periods in years.
    """
    threshold = float(common_fit.threshold)
    peak_counts = common_fit.sample.rate * periods
    estimates = common_fit.return_level(periods)
    with working_precision():
        levels = _levels(peaks[peaks > threshold], threshold, effect, peak_counts, estimates)
    return np.asarray(levels)


@jax.jit
def _levels(
    peaks: Float[Array, " n"],
    threshold: Scalar,
    effect: Scalar,
    peak_counts: Float[Array, " periods"],
    estimates: Float[Array, " periods"],
) -> Float[Array, " periods"]:
    top = peaks.max() - threshold
    sizes = (peaks - threshold) / top
    effective_count = jnp.maximum(len(peaks) / effect, 3)

    def mean_term(bend: Scalar) -> Scalar:
        return GPD.reduce(sizes, jnp.expm1(bend)).mean()

    def posterior_between(least: Scalar | float, most: Scalar | float) -> BendPosterior:
        bends = jnp.linspace(least, most, _BEND_COUNT)
        means = jax.lax.map(mean_term, bends)
        return BendPosterior.of(threshold, top, effective_count, bends, means)

    # Many sites can make the posterior narrower than a step of the first grid.
    coarse = posterior_between(*_BEND_RANGE)
    step = coarse.bends[1] - coarse.bends[0]
    matters = coarse.log_weight > coarse.log_weight.max() - _NEGLIGIBLE
    least = jnp.where(matters, coarse.bends, jnp.inf).min() - step
    most = jnp.where(matters, coarse.bends, -jnp.inf).max() + step
    return PredictiveTail.of(posterior_between(least, most)).levels(peak_counts, estimates)
