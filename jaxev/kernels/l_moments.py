"""The first four L-moments: of samples, and of families."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxev.distributions import Family
from jaxev.numerics.types import Numeric

# The coefficients of the shifted Legendre polynomials.
_PWM_TO_L_MOMENTS = np.array([[1.0, 0, 0, 0], [-1, 2, 0, 0], [1, -6, 6, 0], [-1, 12, -30, 20]])


def l_weights(n: Int[np.ndarray, "..."], width: int) -> Float[np.ndarray, "... width 4"]:
    """The weight of each of `n` sorted values in the unbiased L-moments, and zero on the padding."""
    size = np.asarray(n, np.float64)[..., None]
    rank = np.arange(width)
    weight = np.where(rank < size, 1 / np.maximum(size, 1), 0)
    pwm_weights = [weight]
    for order in range(3):
        weight = weight * (rank - order) / np.maximum(size - 1 - order, 1)
        pwm_weights.append(weight)
    return np.stack(pwm_weights, axis=-1) @ _PWM_TO_L_MOMENTS.T


def sample_ratios(values: Float[np.ndarray, "... n"]) -> Float[np.ndarray, "... 4"]:
    """The mean, L-CV, L-skewness and L-kurtosis of each row, in which NaN is padding.

    The r-th of them is NaN for a row of fewer than r values.
    """
    n = (~np.isnan(values)).sum(-1)
    ordered = np.nan_to_num(np.sort(values, axis=-1))
    weights = l_weights(n, values.shape[-1])
    # Measuring from the least value avoids cancellation, and changes only the mean.
    l1, l2, l3, l4 = np.einsum("...j,...jr->r...", ordered - ordered[..., :1], weights)
    with np.errstate(all="ignore"):
        mean = l1 + ordered[..., 0]
        ratios = np.stack([mean, l2 / mean, l3 / l2, l4 / l2], axis=-1)
    return np.where(n[..., None] > np.arange(4), ratios, np.nan)


def standard_l_moments(
    family: Family, shape: Numeric, variate: Numeric = None
) -> Float[Array, "4"]:
    """A family's L-moments at loc 0 and scale 1, by quadrature over a variate.

    That is the family's own by default. Any other is converted to the Gumbel variate of the same
    probability, and so suits only a family that has that one.
    """
    if variate is None:
        variate = family.variate
    t = jnp.asarray(variate.nodes)
    mass = jnp.asarray(variate.weights) * jnp.exp(variate.log_density(t))
    log_cdf = variate.log_cdf(t)
    if variate is not family.variate:
        t = jnp.where(t > 35, t, -jnp.log(-log_cdf))
    terms = mass * family.expand(jnp.where(mass > 1e-290, t, 1), shape)
    terms = jnp.where(jnp.isfinite(terms), terms, 0)
    cdf_powers = jnp.exp(log_cdf)[None] ** np.arange(4)[:, None]
    pwm = (cdf_powers * terms[None]).sum(1)
    return jnp.asarray(_PWM_TO_L_MOMENTS) @ pwm
