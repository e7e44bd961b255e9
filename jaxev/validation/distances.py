"""Distances between two distributions, each known through a sample along the last axis."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.numerics.batching import batch_map
from jaxev.numerics.checks import require
from jaxev.numerics.precision import as_numbers, namespace, working_precision
from jaxev.numerics.types import AnyArray, Numeric, Scalar

Sorted = Float[Array, " _"]


def kolmogorov_smirnov(first: Numeric, second: Numeric) -> Numeric:
    """Compute the two-sample Kolmogorov-Smirnov distance.

    It is the largest value of `abs(F(x) - G(x))`, where F and G are the empirical cdfs.

    Args:
        first: One sample, with shape `(..., n)`. It need not be sorted.
        second: The other, with shape `(..., m)`. The leading axes of the two broadcast.

    Returns:
        The distance, from 0 to 1, with the shape of the leading axes.

    Raises:
        ValueError: If a sample has fewer than two values, or any that is not finite.

    Example:
        >>> import jaxev
        >>> float(jaxev.kolmogorov_smirnov([1, 2, 3, 4], [3, 4, 5, 6]))
        0.5
    """
    return _distance_between(_kolmogorov_smirnov, first, second)


def cramer_von_mises(first: Numeric, second: Numeric) -> Numeric:
    """Compute the two-sample Cramer-von Mises criterion of Anderson (1962).

    It is `n m / (n + m)**2` times the sum of `(F(x) - G(x))**2` over the values of both samples,
    where F and G are the empirical cdfs.

    Args:
        first: One sample, with shape `(..., n)`. It need not be sorted.
        second: The other, with shape `(..., m)`. The leading axes of the two broadcast.

    Returns:
        The criterion, with the shape of the leading axes.

    Raises:
        ValueError: If a sample has fewer than two values, or any that is not finite.

    Example:
        >>> import jaxev
        >>> float(jaxev.cramer_von_mises([1, 2], [3, 4]))
        0.375
    """
    return _distance_between(_cramer_von_mises, first, second)


def kullback_leibler(first: Numeric, second: Numeric) -> Numeric:
    """Estimate the Kullback-Leibler divergence of `second` from `first` (Perez-Cruz 2008).

    It is the mean of `log(f(x) / g(x))` over the first sample, less one, where f and g are the
    slopes of the interpolated empirical cdfs. The estimate is consistent, but noisy enough to be
    negative for similar distributions.

    Args:
        first: A sample of the true distribution, with shape `(..., n)`. It need not be sorted.
        second: A sample of its approximation, with shape `(..., m)`. The leading axes of the two broadcast.

    Returns:
        The divergence in nats, with the shape of the leading axes.

    Raises:
        ValueError: If a sample has fewer than two values, or any that is not finite.

    Example:
        Normals of unit variance whose means differ by one have a divergence of a half.

        >>> import numpy as np
        >>> import jaxev
        >>> first, second = np.random.default_rng(0).normal(size=(2, 20_000))
        >>> round(float(jaxev.kullback_leibler(first, second + 1)), 1)
        0.5
    """
    return _distance_between(_kullback_leibler, first, second)


def _distance_between(
    kernel: Callable[[Sorted, Sorted], Scalar], first: Numeric, second: Numeric
) -> Numeric:
    """Check and sort two batches of samples, and apply a kernel to each pair."""
    first = as_numbers(first, "a sample")
    second = as_numbers(second, "a sample")
    _check_sample(first)
    _check_sample(second)
    with working_precision(first, second) as precision:
        xp = namespace(first, second)
        batch_shape = np.broadcast_shapes(first.shape[:-1], second.shape[:-1])

        def sorted_rows(sample: Float[AnyArray, "... n"]) -> Float[AnyArray, "*batch n"]:
            ordered = xp.sort(precision.cast(sample))
            return xp.broadcast_to(ordered, batch_shape + sample.shape[-1:])

        distances = batch_map(kernel, (sorted_rows(first), sorted_rows(second)), batch_shape)
        return precision.deliver(distances)


def _check_sample(sample: Float[AnyArray, "... n"]) -> None:
    if sample.ndim == 0 or sample.shape[-1] < 2:
        raise ValueError(
            f"each sample needs at least 2 values along its last axis, not {sample.shape}"
        )
    require(sample, np.isfinite, "the samples must be finite")


def _cdf_differences(first: Sorted, second: Sorted) -> Float[Array, " pooled"]:
    """The difference of the two empirical cdfs, at every value of either sample."""
    pooled = jnp.concatenate([first, second])

    def empirical_cdf(sample: Sorted) -> Float[Array, " pooled"]:
        return jnp.searchsorted(sample, pooled, "right").astype(pooled.dtype) / len(sample)

    return empirical_cdf(first) - empirical_cdf(second)


def _kolmogorov_smirnov(first: Sorted, second: Sorted) -> Scalar:
    return jnp.abs(_cdf_differences(first, second)).max()


def _cramer_von_mises(first: Sorted, second: Sorted) -> Scalar:
    n = len(first)
    m = len(second)
    return n * m / (n + m) ** 2 * (_cdf_differences(first, second) ** 2).sum()


def _kullback_leibler(first: Sorted, second: Sorted) -> Scalar:
    least = jnp.minimum(first[0], second[0])
    largest = jnp.maximum(first[-1], second[-1])
    # Each cdf rises from 0 and reaches 1 well outside both samples, so that no slope is zero.
    span = largest - least
    first_knot = least - span
    last_knot = largest + span

    def density(sample: Sorted) -> Float[Array, " n"]:
        """The slope, just left of each value of `first`, of the cdf through the steps' middles."""
        knots = jnp.concatenate([first_knot[None], sample, last_knot[None]])
        count_below = jnp.searchsorted(sample, knots, "left")
        count_up_to = jnp.searchsorted(sample, knots, "right")
        cdf = (count_below + count_up_to).astype(sample.dtype) / (2 * len(sample))
        right = jnp.searchsorted(knots, first, "left")
        left = right - 1
        return (cdf[right] - cdf[left]) / (knots[right] - knots[left])

    return jnp.log(density(first) / density(second)).mean() - 1
