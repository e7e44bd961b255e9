"""Direct IFORM (Derbanne and de Hauteclocque 2019): a return level for each projection of the record."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxev.intervals.result import Answer
from jaxev.kernels.gpd_bends import Excesses
from jaxev.methods.resampling import replicate
from jaxev.metocean.limits import limits_of
from jaxev.metocean.tails import drawn_tail, fitted_tail, level_of
from jaxev.numerics.types import Scalar

LEAST_PEAKS = 10


def support(
    level: float,
    peaks: Float[Array, " n"],
    storms: Int[Array, " n"],
    threshold: Scalar,
    records: Float[Array, " periods"],
    counts: Float[Array, "resamples storms"],
    lengths: Float[Array, " resamples"],
    scores: Float[Array, "resamples 3"],
) -> Answer:
    """One projection's levels. `records` are the periods, and `lengths` the resamples', over the years.

    Resampled fits fall short on the upper side, so the limits also take in those of the posterior.
    """
    excesses, once = Excesses.of(peaks, threshold), jnp.ones_like(peaks)
    fit = fitted_tail(excesses, once, exact=True)
    estimate = level_of(fit, records)
    found = Answer(estimate, jnp.nan * estimate, jnp.nan * estimate)
    if len(counts):

        def refitted(resample: tuple[Array, Scalar]) -> Array:
            return level_of(fitted_tail(excesses, resample[0]), records / resample[1])

        resamples = counts[:, storms].astype(peaks.dtype), lengths
        resampled = limits_of(
            estimate, replicate(refitted, resamples, chunk_size=len(counts)), level
        )
        draws = jax.vmap(lambda s: level_of(drawn_tail(excesses, once, s), records))(scores)
        drawn = limits_of(estimate, draws, level)
        lower, upper = (
            jnp.minimum(resampled.lower, drawn.lower),
            jnp.maximum(resampled.upper, drawn.upper),
        )
        found = Answer(estimate, lower, upper)
    # Too few peaks are mostly ties at a bound, such as a calm.
    seen = jnp.fmax(jnp.nanmax(peaks), threshold)
    return jax.tree.map(lambda x: jnp.where(fit.sample.n >= LEAST_PEAKS, x, seen + 0 * x), found)
