"""Direct IFORM (Derbanne and de Hauteclocque 2019): a return level for each projection of the record."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxev.intervals.result import Answer
from jaxev.kernels.gpd_bends import Excesses
from jaxev.methods.resampling import replicate
from jaxev.metocean.limits import percentile_limits, without_limits
from jaxev.metocean.tails import drawn_tail, fitted_tail, level_of
from jaxev.numerics.types import Scalar

_LEAST_PEAKS = 10


def projection_levels(
    level: float,
    peaks: Float[Array, " n"],
    storms: Int[Array, " n"],
    threshold: Scalar,
    records: Float[Array, " periods"],
    storm_counts: Float[Array, "resamples storms"],
    resample_lengths: Float[Array, " resamples"],
    scores: Float[Array, "resamples 3"],
) -> Answer:
    """Return one projection's return levels, which are the contours' supports in its direction.

    The limits of resampled fits are too low on the upper side, so the interval also contains that of
    the posterior.

    Args:
        level: The confidence level.
        peaks: The projection's peaks, padded with NaN.
        storms: The storm of each peak.
        threshold: That of the GPD.
        records: The return periods, in lengths of the record.
        storm_counts: How many times each resample has each storm.
        resample_lengths: Each resample's length, in lengths of the record.
        scores: Normal scores, for the draws of the posterior.
    """
    excesses = Excesses.of(peaks, threshold)
    each_once = jnp.ones_like(peaks)
    tail = fitted_tail(excesses, each_once, exact=True)
    estimate = level_of(tail, records)

    def refitted_levels(resample: tuple[Array, Scalar]) -> Array:
        counts, length = resample
        return level_of(fitted_tail(excesses, counts), records / length)

    def drawn_levels(scores: Float[Array, "3"]) -> Array:
        return level_of(drawn_tail(excesses, each_once, scores), records)

    if len(storm_counts):
        resamples = (storm_counts[:, storms].astype(peaks.dtype), resample_lengths)
        refits = replicate(refitted_levels, resamples, chunk_size=len(storm_counts))
        bootstrap = percentile_limits(estimate, refits, level)
        posterior = percentile_limits(estimate, jax.vmap(drawn_levels)(scores), level)
        lower = jnp.minimum(bootstrap.lower, posterior.lower)
        upper = jnp.maximum(bootstrap.upper, posterior.upper)
        levels = Answer(estimate, lower, upper)
    else:
        levels = without_limits(estimate)

    # Too few peaks are mostly ties at a bound, such as a calm, so the largest value stands in.
    largest = jnp.fmax(jnp.nanmax(peaks), threshold)
    has_enough_peaks = tail.sample.n >= _LEAST_PEAKS
    # Adding 0 * x keeps a limit that is NaN so.
    return jax.tree.map(lambda x: jnp.where(has_enough_peaks, x, largest + 0 * x), levels)
