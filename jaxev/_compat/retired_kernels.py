"""Kernels of the first release that the engine no longer calls."""

import jax
import jax.numpy as jnp

from jaxev.distributions import Family
from jaxev.extremes.sample import Sample, Solution
from jaxev.kernels.batches import better_of
from jaxev.kernels.mle import FULL_ITERATIONS, fit_from_start
from jaxev.numerics.types import Scalar


@jax.jit(static_argnums=0)
def fit_from_many_starts(family: Family, sample: Sample, known: Solution) -> Solution:
    """Return the best of `known` and of searches that start across the range of the shape."""

    def restart(best: Solution, shape: Scalar) -> tuple[Solution, None]:
        restarted = fit_from_start(family, sample, jnp.int32(FULL_ITERATIONS), shape)
        return better_of(best, restarted), None

    best, _ = jax.lax.scan(restart, known, jnp.array(family.shape_starts, sample.n.dtype))
    return best
