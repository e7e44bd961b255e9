"""The roughness of a curve, under a prior that shrinks the curve to a constant."""

import jax.numpy as jnp
from jaxtyping import Array, Float

Each = Float[Array, " blocks"]


def likeliest_roughness(now: Each, freedom: Each, squares: Each, shrinkage: tuple | Each) -> Each:
    """One update of Wood and Fasiolo (2017), toward the posterior mode of the log roughness.

    `freedom` is each curve's effective degrees, and `squares` the sum of its squared coefficients.
    """
    pull = jnp.asarray(shrinkage, now.dtype) * now**-0.5
    factor = (jnp.maximum(freedom, 0) + pull) / (now * squares + 1)
    return now * jnp.nan_to_num(factor, nan=1).clip(0.1, 30)
