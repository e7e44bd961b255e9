"""Scoring rules, which judge a level or a distribution by values that it was not fitted to."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxev.distributions import Distribution
from jaxev.numerics.checks import require
from jaxev.numerics.precision import as_numbers, working_precision
from jaxev.numerics.types import Elementwise, Numeric

# The nodes of the tanh-sinh rule, and the range of its variable. The outermost nodes lie 2e-14
# from the ends of the interval.
_NODE_COUNT = 61
_NODE_RANGE = 3.0
# Two chances, exact in single precision, between which the growth of a tail is measured.
_FAR_CHANCES = (2.0**-16, 2.0**-22)


def quantile_score(observed: Numeric, level: Numeric, probability: Numeric) -> Numeric:
    """Compute the quantile score, or pinball loss, of a level. Less is better.

    For an observation y and a level q that is meant to be the p quantile, it is p (y - q) where
    y > q, and (1 - p) (q - y) elsewhere. Its mean is least at the true quantile.

    Args:
        observed: The observations, with NaN where missing.
        level: The levels, in the same units. All three arguments broadcast together.
        probability: The chance p of a value at or below the level. For the T-year level it is
            1 - 1/T; or for minima, 1/T.

    Returns:
        The score of each observation, in the data's units, and NaN where it or its level is NaN.
        No NaN enters a gradient.

    Raises:
        ValueError: If a probability is not between 0 and 1, or the shapes do not broadcast.

    Example:
        >>> quantile_score([4.0, 7.0], level=6.0, probability=0.99).round(2).tolist()
        [0.02, 0.99]
    """
    arrays = _broadcastable(observed=observed, level=level, probability=probability)
    expected = "probability must be between 0 and 1, such as 0.99"
    require(arrays[2], lambda p: (p > 0) & (p < 1), expected)
    with working_precision(arrays) as precision:
        return precision.deliver(_quantile_score(*map(precision.cast, arrays)))


def exceedance_share(
    observed: Numeric,
    level: Numeric,
    *,
    axis: int | tuple[int, ...] | None = None,
    minima: bool = False,
    width: float | None = None,
) -> Numeric:
    """Compute the share of the observations that exceed their level.

    For a T-year level and yearly extremes it should be 1/T. A value that equals the level does not
    exceed it, and a pair that holds a NaN is not counted.

    Args:
        observed: The observations, with NaN where missing.
        level: The levels, in the same units. They broadcast against the observations.
        axis: The axes over which the share is taken. By default it is over all.
        minima: Count the observations that are under the level instead.
        width: Count each by a logistic function of (observed - level) / width. A plain count is a
            step function, whose gradient is zero, so give a width in order to optimise the share.

    Returns:
        Shares from 0 to 1, and NaN where there is nothing to count.

    Raises:
        ValueError: If the width is not positive, or the shapes do not broadcast.

    Example:
        >>> float(exceedance_share([4.0, 7.0, 5.0, 6.0, float("nan")], level=6.0))
        0.25
    """
    arrays = _broadcastable(observed=observed, level=level)
    if width is not None:
        require(width, lambda x: x > 0, "width must be positive")
    with working_precision(arrays, width) as precision:
        observed, level = map(precision.cast, arrays)
        cast_width = None if width is None else precision.cast(width)
        return precision.deliver(_exceedance_share(observed, level, cast_width, axis, minima))


def crps(distribution: Distribution, observed: Numeric) -> Numeric:
    """Compute the continuous ranked probability score of a distribution. Less is better.

    For an observation y it is the integral of (F(x) - [x >= y]) ** 2 over x, which is twice the
    integral of the `quantile_score` over all probabilities. That is found by a tanh-sinh rule on
    each side of F(y), so any family will do. In double precision its relative error is about 1e-8
    for a tail with xi up to 1, and grows to 1e-3 at xi = 1.5.

    Args:
        distribution: Any of jaxev's, such as `GEV(5, 1, 0.1)` or a fit's `distribution`. A fit to
            minima holds that of the negated values, so negate the observations too.
        observed: The observations, with NaN where missing. They broadcast against the parameters.

    Returns:
        The score of each observation, in the data's units. It is NaN where that is missing, and
        infinite for a tail with xi over 2. It is differentiable in the parameters and in `observed`.

    Raises:
        ValueError: If the first argument is not a distribution, or the shapes do not broadcast.

    Example:
        >>> import jaxev
        >>> crps(jaxev.Normal(0.0, 1.0), [0.0, 2.0]).round(4).tolist()
        [0.2337, 1.4528]
    """
    if not isinstance(distribution, Distribution):
        raise ValueError(
            "expected a distribution, such as jaxev.GEV(5, 1, 0.1) or a fit's `distribution`, "
            f"not a value of type {type(distribution).__name__}"
        )
    parameters = {name: getattr(distribution, name) for name in distribution.field_names()}
    observed = _broadcastable(observed=observed, **parameters)[0]
    with working_precision(distribution, observed) as precision:
        return precision.deliver(_crps(precision.adopt(distribution), precision.cast(observed)))


def _broadcastable(**arguments: Numeric) -> list[Numeric]:
    """Return the arguments as arrays, or refuse shapes that do not broadcast together."""
    arrays = {name: as_numbers(value, name) for name, value in arguments.items()}
    try:
        np.broadcast_shapes(*(array.shape for array in arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} has {array.shape}" for name, array in arrays.items())
        raise ValueError(f"the shapes must broadcast together, but {shapes}") from None
    return list(arrays.values())


def _excess(observed: Elementwise, level: Elementwise) -> tuple[Elementwise, Bool[Array, "..."]]:
    """Return observed - level, with zero where either is missing; and where that is."""
    is_missing = jnp.isnan(observed) | jnp.isnan(level)
    return jnp.where(is_missing, 0, observed - level), is_missing


@jax.jit
def _quantile_score(
    observed: Elementwise, level: Elementwise, probability: Elementwise
) -> Elementwise:
    excess, is_missing = _excess(observed, level)
    slope = jnp.where(excess > 0, probability, probability - 1)
    return jnp.where(is_missing, jnp.nan, slope * excess)


@partial(jax.jit, static_argnames=("axis", "minima"))
def _exceedance_share(
    observed: Elementwise,
    level: Elementwise,
    width: Elementwise | None,
    axis: int | tuple[int, ...] | None,
    minima: bool,
) -> Elementwise:
    excess, is_missing = _excess(observed, level)
    if minima:
        excess = -excess
    counts = (excess > 0).astype(excess.dtype)
    if width is not None:
        counts = jax.nn.sigmoid(excess / width)
    total = jnp.where(is_missing, 0, counts).sum(axis)
    pair_count = (~is_missing).sum(axis).astype(excess.dtype)
    return jnp.where(pair_count > 0, total / jnp.maximum(pair_count, 1), jnp.nan)


def _tanh_sinh_rule() -> tuple[Float[np.ndarray, " nodes"], Float[np.ndarray, " nodes"]]:
    """Return nodes and weights on (0, 1), which crowd at the ends, where a quantile is singular."""
    t, step = np.linspace(-_NODE_RANGE, _NODE_RANGE, _NODE_COUNT, retstep=True)
    logits = np.pi * np.sinh(t)
    nodes = 1 / (1 + np.exp(-logits))
    weights = step * np.pi * np.cosh(t) / (2 + 2 * np.cosh(logits))
    return nodes, weights


@jax.jit
def _crps(distribution: Distribution, observed: Elementwise) -> Elementwise:
    is_finite = jnp.isfinite(observed)
    y = jnp.where(is_finite, observed, 0)
    below = distribution.cdf(y)
    above = 1 - below
    eps = jnp.finfo(y.dtype).eps

    def quantile(p: Elementwise) -> Elementwise:
        # An end of the support may be infinite.
        return distribution.quantile(jnp.clip(p, eps, 1 - eps))

    def add_node(total: Elementwise, node: Float[Array, " 2"]) -> tuple[Elementwise, None]:
        u, weight = node
        lower_side = below**2 * (y - quantile(below * u))
        upper_side = above**2 * (quantile(1 - above * u) - y)
        return total + 2 * weight * u * (lower_side + upper_side), None

    rule = jnp.asarray(np.stack(_tanh_sinh_rule(), axis=1), y.dtype)
    score, _ = jax.lax.scan(add_node, jnp.zeros_like(below), rule)
    score = jnp.where(_diverges(distribution, y.dtype), jnp.inf, score)
    return jnp.where(is_finite, score, jnp.abs(observed))


def _diverges(distribution: Distribution, dtype: np.dtype) -> Bool[Array, "..."]:
    """Whether the upper quantiles grow faster than 1 / (1 - p) ** 2, so that the integral does."""
    median = distribution.quantile(jnp.asarray(0.5, dtype))
    growth = []
    for chance in _FAR_CHANCES:
        level = distribution.quantile(jnp.asarray(1 - chance, dtype))
        growth.append(chance**2 * (level - median))
    return growth[1] > growth[0]
