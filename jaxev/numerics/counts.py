"""The uncertainty of a Poisson rate, and its part in that of a return level."""

from jaxev.numerics.precision import namespace
from jaxev.numerics.types import Numeric

# The least mean number of peaks in a return period. It stops a limit at the threshold, below which
# a model of peaks says nothing.
FEWEST_EVENTS = 1.001


def share_of_sizes(t: Numeric, has_shape: bool) -> Numeric:
    """Return a level's standard error with the rate known, over that with the rate estimated.

    Both are taken at xi = 0, for the level's variate t. A limit takes this share of its normal
    score from the sizes of the peaks, and the rest from their rate. It is stationary in the share,
    so a rough one will do.
    """
    xp = namespace(t)
    shape_inflation = xp.hypot(1, t / 2 - 1) if has_shape else 1
    # In units of the standard error that comes from the rate.
    standard_error = t * shape_inflation
    return standard_error / xp.hypot(1, standard_error)


def mean_over_count(n: Numeric, score: Numeric) -> Numeric:
    """Return a quantile of a Poisson mean's posterior, divided by the observed count n.

    The prior is Jeffreys', so the posterior is gamma. Its quantile at the normal `score` is that of
    Wilson and Hilferty (1931).
    """
    xp = namespace(n, score)
    n = xp.maximum(n, 1)
    gamma_shape = n + 0.5
    relative_mean = gamma_shape / n
    cube_root = 1 - 1 / (9 * gamma_shape) + score / (3 * xp.sqrt(gamma_shape))
    return relative_mean * xp.maximum(cube_root, 1e-3) ** 3
