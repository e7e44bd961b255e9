"""Direct IFORM (Derbanne and de Hauteclocque 2019): a return level for each projection of the record."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxev.metocean.tails import Excesses, Limited, limits_of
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
) -> Limited:
    """One projection's levels. `records` are the periods, and `lengths` the resamples', over the years.

    Resampled fits fall short on the upper side, so the limits also take in those of the posterior.
    """
    excesses, once = Excesses.of(peaks, threshold), jnp.ones_like(peaks)
    fit = excesses.best(once, exact=True)
    estimate = fit.level(records)
    found = Limited(estimate, jnp.nan * estimate, jnp.nan * estimate)
    if len(counts):
        again = jax.vmap(lambda own, length: excesses.best(own).level(records / length))
        resampled = limits_of(
            estimate, again(counts[:, storms].astype(peaks.dtype), lengths), level
        )
        draws = jax.vmap(lambda s: excesses.drawn(once, s).level(records))(scores)
        drawn = limits_of(estimate, draws, level)
        lower, upper = (
            jnp.minimum(resampled.lower, drawn.lower),
            jnp.maximum(resampled.upper, drawn.upper),
        )
        found = Limited(estimate, lower, upper)
    # Too few peaks are mostly ties at a bound, such as a calm.
    seen = jnp.fmax(jnp.nanmax(peaks), threshold)
    return jax.tree.map(lambda x: jnp.where(fit.n >= LEAST_PEAKS, x, seen + 0 * x), found)
