"""Distances between two distributions, each known through a sample along the last axis."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.numerics.batching import batch_map
from jaxev.numerics.checks import require
from jaxev.numerics.precision import as_numbers, namespace, working_precision
from jaxev.numerics.types import Numeric, Scalar

Sorted = Float[Array, " _"]


def _gaps(first: Sorted, second: Sorted) -> Float[Array, " both"]:
    """The difference of the two empirical cdfs, at every value of either sample."""
    both = jnp.concatenate([first, second])
    a, b = (jnp.searchsorted(x, both, "right").astype(both.dtype) / len(x) for x in (first, second))
    return a - b


def _largest_gap(first: Sorted, second: Sorted) -> Scalar:
    return jnp.abs(_gaps(first, second)).max()


def _squared_gaps(first: Sorted, second: Sorted) -> Scalar:
    n, m = len(first), len(second)
    return n * m / (n + m) ** 2 * (_gaps(first, second) ** 2).sum()


def _divergence(first: Sorted, second: Sorted) -> Scalar:
    span = jnp.maximum(first[-1], second[-1]) - jnp.minimum(first[0], second[0])
    least, most = jnp.minimum(first[0], second[0]) - span, jnp.maximum(first[-1], second[-1]) + span

    def slope(sample: Sorted) -> Float[Array, " n"]:
        """Of the cdf that joins the middles of the steps, just left of each value of `first`."""
        knots = jnp.concatenate([least[None], sample, most[None]])
        left, right = (jnp.searchsorted(sample, knots, side) for side in ("left", "right"))
        heights = (left + right).astype(sample.dtype) / (2 * len(sample))
        end = jnp.searchsorted(knots, first, "left")
        return (heights[end] - heights[end - 1]) / (knots[end] - knots[end - 1])

    return jnp.log(slope(first) / slope(second)).mean() - 1


def _between(
    kernel: Callable[[Sorted, Sorted], Scalar], first: Numeric, second: Numeric
) -> Numeric:
    samples = [as_numbers(x, "a sample") for x in (first, second)]
    for x in samples:
        if x.ndim == 0 or x.shape[-1] < 2:
            raise ValueError(
                f"each sample needs at least 2 values along its last axis, not {x.shape}"
            )
        require(x, np.isfinite, "the samples must be finite")
    with working_precision(samples) as precision:
        xp, shape = namespace(samples), np.broadcast_shapes(*(x.shape[:-1] for x in samples))
        rows = tuple(
            xp.broadcast_to(xp.sort(precision.cast(x)), shape + x.shape[-1:]) for x in samples
        )
        return precision.deliver(batch_map(kernel, rows, shape))


def kolmogorov_smirnov(first: Numeric, second: Numeric) -> Numeric:
    """The largest gap between the two empirical cdfs."""
    return _between(_largest_gap, first, second)


def cramer_von_mises(first: Numeric, second: Numeric) -> Numeric:
    """The two-sample criterion of Anderson (1962)."""
    return _between(_squared_gaps, first, second)


def kullback_leibler(first: Numeric, second: Numeric) -> Numeric:
    """The divergence of `second` from `first`, the truth, as estimated by Perez-Cruz (2008).

    It is consistent, and noisy enough to be negative for like distributions.
    """
    return _between(_divergence, first, second)
