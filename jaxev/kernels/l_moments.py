"""The first four L-moments: of samples, and of families."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.distributions import Family
from jaxev.numerics.types import Numeric

# From the probability-weighted moments.
_TO_L = np.array([[1.0, 0, 0, 0], [-1, 2, 0, 0], [1, -6, 6, 0], [-1, 12, -30, 20]])


def l_weights(n: np.ndarray, width: int) -> Float[np.ndarray, "... width 4"]:
    """Those of the sorted values in the unbiased estimates. They are zero on the padding."""
    n, rank = np.asarray(n, np.float64)[..., None], np.arange(width)
    weights = [np.where(rank < n, 1 / np.maximum(n, 1), 0)]
    for r in range(3):
        weights.append(weights[-1] * (rank - r) / np.maximum(n - 1 - r, 1))
    return np.stack(weights, axis=-1) @ _TO_L.T


def sample_ratios(values: Float[np.ndarray, "... n"]) -> Float[np.ndarray, "... 4"]:
    """The mean, L-CV, L-skewness and L-kurtosis of each row, in which NaN is padding."""
    n, ordered = (~np.isnan(values)).sum(-1), np.nan_to_num(np.sort(values, axis=-1))
    weights = l_weights(n, values.shape[-1])
    l1, l2, l3, l4 = np.einsum("...j,...jr->r...", ordered - ordered[..., :1], weights)
    with np.errstate(all="ignore"):
        mean = l1 + ordered[..., 0]
        found = np.stack([mean, l2 / mean, l3 / l2, l4 / l2], axis=-1)
    return np.where(n[..., None] > np.arange(4), found, np.nan)


def standard_l_moments(
    family: Family, shape: Numeric, variate: Numeric = None
) -> Float[Array, "4"]:
    """At loc 0 and scale 1, by quadrature over the family's own variate or another."""
    variate = variate or family.variate
    t, dt = jnp.asarray(variate.nodes), jnp.asarray(variate.weights)
    weight, log_cdf = dt * jnp.exp(variate.log_density(t)), variate.log_cdf(t)
    if variate is not family.variate:
        t = jnp.where(t > 35, t, -jnp.log(-log_cdf))
    terms = weight * family.expand(jnp.where(weight > 1e-290, t, 1), shape)
    powers = jnp.exp(log_cdf)[None] ** np.arange(4)[:, None]
    return jnp.asarray(_TO_L) @ (powers * jnp.where(jnp.isfinite(terms), terms, 0)[None]).sum(1)
