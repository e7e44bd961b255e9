"""Limits from draws of equal weight: bootstrap resamples, or the states of a chain."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxev.numerics.types import Scalar


def tail_probabilities(level: float | Scalar) -> Float[Array, "2"]:
    """Return the probabilities at the two ends of an equal-tailed interval."""
    return jnp.stack([1 - level, 1 + level]) / 2


def order_statistics(
    draws: Float[Array, "draws *shape"], probabilities: Float[Array, " k"]
) -> tuple[Float[Array, "k *shape"], Int[Array, " *shape"]]:
    """Return the (B + 1) p order statistics of the B finite draws, and the count of the others.

    The result is NaN unless over half of the draws are finite, since the rest would describe only
    the resamples that were easy to fit.
    """
    is_finite = jnp.isfinite(draws)
    count = is_finite.sum(0).astype(draws.dtype)[None]
    ordered = jnp.sort(jnp.where(is_finite, draws, jnp.inf), axis=0)
    column_shape = (-1,) + (1,) * (draws.ndim - 1)
    probabilities = probabilities.astype(draws.dtype).reshape(column_shape)
    rank = jnp.clip(probabilities * (count + 1) - 1, 0, count - 1)
    below = jnp.take_along_axis(ordered, jnp.floor(rank).astype(jnp.int32), axis=0)
    above = jnp.take_along_axis(ordered, jnp.ceil(rank).astype(jnp.int32), axis=0)
    enough_are_finite = 2 * count > len(draws)
    interpolated = below + (rank % 1) * (above - below)
    quantiles = jnp.where(enough_are_finite, interpolated, jnp.nan)
    missing_count = (len(draws) - count[0]).astype(jnp.int32)
    return quantiles, missing_count


def tail_quantiles(
    draws: Float[Array, "draws *shape"], level: float | Scalar
) -> tuple[Float[Array, "2 *shape"], Int[Array, " *shape"]]:
    """Return the percentile limits at a level, and the count of draws that are missing."""
    return order_statistics(draws, tail_probabilities(level))
