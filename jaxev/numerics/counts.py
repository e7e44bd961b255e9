"""What a Poisson count says of its mean."""

from jaxev.numerics.precision import namespace
from jaxev.numerics.types import Numeric

# In a period, so that a limit stops at the threshold, under which a model of peaks says nothing.
FEWEST_EVENTS = 1.001


def share_of_sizes(t: Numeric, has_shape: bool) -> Numeric:
    """A level's standard error with the rate known, over that with the rate estimated.

    Both are taken at xi = 0, for the level's variate t. A limit has this share of its normal score
    from the sizes, and is at its extreme in it, so a rough share will do.
    """
    xp = namespace(t)
    error = t * (xp.hypot(1, t / 2 - 1) if has_shape else 1)
    return error / xp.hypot(1, error)


def mean_over_count(n: Numeric, score: Numeric) -> Numeric:
    """The quantile of Jeffreys' posterior at a normal score, over n (by Wilson and Hilferty 1931)."""
    xp = namespace(n, score)
    n = xp.maximum(n, 1)
    shape = n + 0.5
    return shape / n * xp.maximum(1 - 1 / (9 * shape) + score / (3 * xp.sqrt(shape)), 1e-3) ** 3
