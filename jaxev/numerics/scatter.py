"""Sums by index, on the host or under a trace."""

import math

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxev.numerics.precision import namespace
from jaxev.numerics.types import AnyArray


def sum_by_index(
    weights: Float[AnyArray, "*batch n"], index: Int[AnyArray, "*batch n"], size: int
) -> Float[AnyArray, "*batch size"]:
    """Add each weight to the bin that its index names, separately in each row of a batch."""
    shape = index.shape[:-1]
    rows = math.prod(shape)
    first_bins = size * np.arange(rows).reshape(*shape, 1)
    flat_index = (index + first_bins).ravel()
    if namespace(weights, index) is np:
        totals = np.bincount(flat_index, weights.ravel(), rows * size)
        return totals.reshape(*shape, size)
    return jax.ops.segment_sum(weights.ravel(), flat_index, rows * size).reshape(*shape, size)
