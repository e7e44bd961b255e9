"""The roughness of a curve, under a prior that shrinks the curve to a constant."""

import jax.numpy as jnp
from jaxtyping import Array, Float

PerBlock = Float[Array, " blocks"]


def likeliest_roughness(
    roughness: PerBlock,
    degrees: PerBlock,
    sum_of_squares: PerBlock,
    shrinkage: tuple[float, ...] | PerBlock,
) -> PerBlock:
    """Take one step of Wood and Fasiolo (2017), toward the posterior mode of the log roughness.

    Args:
        roughness: Each curve's present roughness coefficient.
        degrees: Its effective degrees of freedom.
        sum_of_squares: The sum of its squared coefficients.
        shrinkage: The rate of the exponential prior on `roughness ** -0.5`.
    """
    prior_term = jnp.asarray(shrinkage, roughness.dtype) * roughness**-0.5
    factor = (jnp.maximum(degrees, 0) + prior_term) / (roughness * sum_of_squares + 1)
    return roughness * jnp.nan_to_num(factor, nan=1).clip(0.1, 30)
