"""The model of Heffernan and Tawn (2004): on the Laplace scale, Y = a X + X ** b Z for large X."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxev.numerics.searches import falling_root, highest_point
from jaxev.numerics.types import Flag, Numeric, Scalar

Rows = Float[Array, " rows"]
# The constraints hold from this Laplace value up, or from beyond the data if that is higher.
_CONSTRAINED_FROM = 10.0
_REWEIGHTINGS = 12
# In a fit of the median, a smaller residual is weighted as one of this size, on the Laplace scale.
_LEAST_RESIDUAL = 0.02


class ConditionalFit(NamedTuple):
    """The fit of one variable Y given another, X.

    Attributes:
        a: The slope, from -1 to 1.
        b: The exponent of the spread, under 1.
        loglik: The log-likelihood, with Z taken as normal.
        residuals: Z for each row.
    """

    a: Numeric
    b: Numeric
    loglik: Numeric
    residuals: Numeric


def _constraint_slack(
    a: Scalar, b: Scalar, x: Rows, y: Rows, inverse_spread: Rows, is_used: Bool[Array, " rows"]
) -> Scalar:
    """Return by how much the fitted extreme quantiles stay under those of perfect dependence.

    This is the constraint of Keef, Papastathopoulos and Tawn (2013). It falls as `a` rises.
    """
    least_x = jnp.maximum(_CONSTRAINED_FROM, jnp.where(is_used, x, 0).max() + 1)

    def range_of(values: Rows) -> Float[Array, "2"]:
        least = jnp.where(is_used, values, 1e9).min()
        greatest = jnp.where(is_used, values, -1e9).max()
        return jnp.stack([least, greatest])

    z = range_of((y - a * x) * inverse_spread)
    z_if_perfect = range_of(y - x)
    # The slack is least at its turning point in x, if it has one beyond the least x.
    has_turn = (b * z > 0) & (b > 0)
    log_turn = jnp.log(jnp.where(has_turn, b * z, 1) / jnp.maximum(1 - a, 1e-12)) / (1 - b)
    turn = jnp.exp(jnp.minimum(log_turn, 30))
    worst_x = jnp.where(has_turn, jnp.maximum(least_x, turn), least_x)
    return ((1 - a) * worst_x - worst_x**b * z + z_if_perfect).min()


def _nearest_feasible_slope(
    a: Scalar,
    b: Scalar,
    x: Rows,
    y: Rows,
    inverse_spread: Rows,
    is_used: Bool[Array, " rows"],
    steps: int,
) -> tuple[Scalar, Flag]:
    """Return the slope nearest to `a` that meets the constraints at this b, and whether any does."""

    def slack(side: Scalar, a: Scalar) -> Scalar:
        """Against perfect positive dependence for side 1, and against negative for -1."""
        return _constraint_slack(side * a, b, x, side * y, inverse_spread, is_used) + 1e-9

    one = jnp.ones_like(a)
    side = jnp.where(slack(one, a) < 0, one, -one)
    edge = side * falling_root(lambda slope: slack(side, side * slope), -one, one, steps)
    a = jnp.where(slack(side, a) < 0, edge, a)
    is_feasible = (slack(-side, a) >= 0) & (slack(side, -side) >= 0)
    return a, is_feasible


def fit_conditional(
    x: Rows, y: Rows, counts: Rows, constrained: bool, exact: bool
) -> ConditionalFit:
    """Fit Y given X by maximum likelihood, profiled over b.

    For each b the best a has a closed form, and the feasible ones are an interval, so no search can
    be trapped.

    Args:
        x: The conditioning variable, on the Laplace scale.
        y: The other variable, likewise.
        counts: How many times each row is counted; zero leaves it out.
        constrained: Whether to keep to the constraints of Keef, Papastathopoulos and Tawn (2013).
        exact: Whether to search in full, or only as closely as a resample needs.
    """
    n = jnp.maximum(counts.sum(), 1)
    is_used = counts > 0
    x = jnp.where(is_used, jnp.maximum(x, 0.01), 1)
    weights = counts / n
    log_x = jnp.log(x)

    def centred(values: Rows) -> Rows:
        return values - weights @ values

    def profile(b: Scalar) -> tuple[Scalar, Scalar]:
        """The best a at this b, and the log-likelihood there."""
        inverse_spread = jnp.exp(-b * log_x)
        scaled_x = centred(x * inverse_spread)
        scaled_y = centred(y * inverse_spread)
        covariance = weights @ (scaled_x * scaled_y)
        a = jnp.clip(covariance / jnp.maximum(weights @ (scaled_x * scaled_x), 1e-12), -1, 1)
        is_feasible = jnp.array(True)
        if constrained:
            steps = 40 if exact else 9
            a, is_feasible = _nearest_feasible_slope(a, b, x, y, inverse_spread, is_used, steps)
        variance = weights @ (scaled_y - a * scaled_x) ** 2 + 1e-12
        loglik = -n / 2 * (jnp.log(2 * jnp.pi * variance) + 1) - b * (counts @ log_x)
        return a, jnp.where(is_feasible, loglik, -jnp.inf)

    grid = jnp.linspace(-1.9, 0.95, 16, dtype=x.dtype)
    rounds = 12 if exact else 2
    b = highest_point(lambda b: profile(b)[1], grid, rounds)
    a, loglik = profile(b)
    return ConditionalFit(a, b, loglik, residuals=(y - a * x) * x**-b)


def refit_to_median(fit: ConditionalFit, x: Rows, counts: Rows) -> ConditionalFit:
    """Fit the slope again at the same b, by least absolute deviations.

    A normal likelihood follows the mean of Y. Where a few storms have a large X and a low Y, the
    median rises faster than that. The log-likelihood is left as it was.
    """
    x = jnp.where(counts > 0, jnp.maximum(x, 0.01), 1)
    scaled_x = x ** (1 - fit.b)
    scaled_y = jnp.where(counts > 0, fit.residuals, 0) + fit.a * scaled_x

    def reweighted_line(_: int, line: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        slope, intercept = line
        distances = jnp.abs(scaled_y - slope * scaled_x - intercept)
        weights = counts / jnp.maximum(distances, _LEAST_RESIDUAL)
        weights /= jnp.maximum(weights.sum(), 1e-12)
        centred_x = scaled_x - weights @ scaled_x
        variance = jnp.maximum(weights @ centred_x**2, 1e-12)
        slope = jnp.clip(weights @ (centred_x * scaled_y) / variance, -1, 1)
        return slope, weights @ (scaled_y - slope * scaled_x)

    start = (fit.a, weighted_median(fit.residuals, counts))
    a, _ = jax.lax.fori_loop(0, _REWEIGHTINGS, reweighted_line, start)
    return fit._replace(a=a, residuals=scaled_y - a * scaled_x)


def weighted_median(values: Rows, counts: Rows) -> Scalar:
    """Return the median of values that are each counted so many times."""
    values, counts = jax.lax.sort((values, counts), num_keys=1)
    cumulative = jnp.cumsum(counts)
    half = cumulative[-1] / 2
    middle = jnp.stack([(cumulative < half).sum(), (cumulative <= half).sum()])
    return values[jnp.minimum(middle, len(values) - 1)].mean()
