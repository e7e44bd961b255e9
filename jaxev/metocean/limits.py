"""Limits for the answers of the joint and long-term analyses."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.intervals.result import Answer
from jaxev.numerics.percentiles import tail_probabilities

Limited = Answer


def normal_scores(count: int, dimensions: int, seed: int) -> Float[np.ndarray, "count dimensions"]:
    """Return standard normal points that are spread more evenly than random ones."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    return ndtri(qmc.Halton(dimensions, rng=seed).random(count))


def limits_of(estimate: Array, draws: Float[Array, "draws ..."], level: float) -> Answer:
    """Return percentile limits that hold the estimate. Draws that failed are left out."""
    if not len(draws):
        return Answer(estimate, jnp.nan * estimate, jnp.nan * estimate)
    chances = tail_probabilities(level).astype(draws.dtype)
    lower, upper = jnp.nanquantile(draws, chances, axis=0)
    return Answer(estimate, jnp.minimum(lower, estimate), jnp.maximum(upper, estimate))
