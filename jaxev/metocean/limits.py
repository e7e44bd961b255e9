"""Limits for the answers of the joint and long-term analyses."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.intervals.result import Answer
from jaxev.numerics.percentiles import tail_probabilities
from jaxev.numerics.types import Numeric

# Another public name for the same class.
Limited = Answer


def normal_scores(count: int, dimensions: int, seed: int) -> Float[np.ndarray, "count dimensions"]:
    """Return standard normal points that are spread more evenly than random ones."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    return ndtri(qmc.Halton(dimensions, rng=seed).random(count))


def without_limits(estimate: Numeric) -> Answer:
    """Return an estimate whose limits are NaN."""
    return Answer(estimate, np.nan * estimate, np.nan * estimate)


def percentile_limits(estimate: Array, draws: Float[Array, "draws ..."], level: float) -> Answer:
    """Return percentile limits, widened to contain the estimate. Draws that failed are left out."""
    if not len(draws):
        return without_limits(estimate)
    probabilities = tail_probabilities(level).astype(draws.dtype)
    lower, upper = jnp.nanquantile(draws, probabilities, axis=0)
    return Answer(estimate, jnp.minimum(lower, estimate), jnp.maximum(upper, estimate))
