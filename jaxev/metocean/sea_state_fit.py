"""The hierarchical model's fit, from sums that a resample of storms only has to reweight."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Float, Int

from jaxev.distributions.variates import log1mexp
from jaxev.metocean.sea_state_model import FORMS, SeaStateModel, deviation_term, mean_term
from jaxev.numerics.checks import require, require_choice
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.precision import as_numbers, working_precision
from jaxev.numerics.programs import Program
from jaxev.numerics.searches import falling_root, highest_point
from jaxev.numerics.types import AnyArray, Numeric, Scalar

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_BIN_METRES = 0.5
_LEAST_IN_A_BIN = 50
_MOST_BINS = 200
# In resamples, the highest heights stand alone, and the rest in groups that grow by this factor.
_GROUP_GROWTH = 1.025

Heights = Float[Array, " heights"]
Bins = Float[Array, " bins"]


class SeaStateSums(NamedTuple):
    """All that the fit needs of a record, or of a resample.

    Attributes:
        counts: The number of sea states at each height.
        bins: For each bin of height: the count, the sum of the log periods, and that of their squares.
    """

    counts: Float[AnyArray, "... heights"]
    bins: Float[AnyArray, "... 3 bins"]


class HeightGrid(NamedTuple):
    """The heights to which `SeaStateSums` refer: those that are counted, rising; and the bins' centres."""

    heights: Float[AnyArray, " heights"]
    centres: Float[AnyArray, " bins"]


# The distribution of the height.


def _fit_exponentiated_weibull(heights: Heights, counts: Heights, rounds: int) -> dict[str, Scalar]:
    """Fit by least squares, weighted with the square of the height (Haselsteiner and Thoben 2020)."""
    survival = (jnp.cumsum(counts[::-1])[::-1] - counts / 2) / counts.sum()
    log_cdf = jnp.log1p(-jnp.clip(survival, 1e-12, 1 - 1e-6))
    weights = counts * heights**2 / (counts @ heights**2)
    log_heights = jnp.log(heights)

    def fit_line(log_delta: Scalar) -> tuple[Scalar, Scalar, Scalar]:
        """At a known delta, log height is linear in t: minus the error, the slope and the intercept."""
        t = jnp.log(jnp.maximum(-log1mexp(-log_cdf * jnp.exp(-log_delta)), 1e-30))
        centred = t - weights @ t
        slope = weights @ (centred * log_heights) / (weights @ centred**2)
        intercept = weights @ (log_heights - slope * t)
        minus_error = -weights @ (heights - jnp.exp(intercept + slope * t)) ** 2
        return minus_error, slope, intercept

    grid = jnp.linspace(-2, 6, 9, dtype=heights.dtype)
    log_delta = highest_point(lambda log_delta: fit_line(log_delta)[0], grid, rounds)
    _, slope, intercept = fit_line(log_delta)
    return {
        "scale": jnp.exp(intercept),
        "k": 1 / slope,
        "loc": 0 * slope,
        "delta": jnp.exp(log_delta),
    }


def _weibull_moments(k: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    """Return the mean, variance and skewness of a standard Weibull of shape k."""
    m1, m2, m3 = jnp.exp(gammaln(1 + jnp.arange(1, 4, dtype=k.dtype) / k))
    variance = m2 - m1 * m1
    skewness = (m3 - 3 * m1 * m2 + 2 * m1**3) / variance**1.5
    return m1, variance, skewness


def _fit_weibull_by_moments(heights: Heights, counts: Heights) -> dict[str, Scalar]:
    """Fit a three-parameter Weibull to the mean, variance and skewness."""
    weights = counts / counts.sum()
    mean = weights @ heights
    variance = weights @ (heights - mean) ** 2
    third_moment = weights @ (heights - mean) ** 3

    def excess_skewness(k: Scalar) -> Scalar:
        _, _, skewness = _weibull_moments(k)
        return skewness - third_moment / variance**1.5

    zero = 0 * third_moment
    k = falling_root(excess_skewness, 0.2 + zero, 20 + zero, 40)
    standard_mean, standard_variance, _ = _weibull_moments(k)
    scale = jnp.sqrt(variance / standard_variance)
    return {"scale": scale, "k": k, "loc": mean - scale * standard_mean, "delta": 1 + 0 * k}


# The period's dependence on the height.


def _fit_positive_line(term: Bins, y: Bins, weights: Bins) -> tuple[Float[Array, "2"], Scalar]:
    """Return the least-squares (a, b) of a + b term with neither negative, and minus its error."""
    weights = weights / weights.sum()
    centred = term - weights @ term
    slope = weights @ (centred * y) / jnp.maximum(weights @ centred**2, 1e-30)
    unconstrained = [weights @ (y - slope * term), slope]
    through_origin = [0, weights @ (term * y) / (weights @ term**2)]
    constant = [weights @ y, 0]
    lines = jnp.array([unconstrained, through_origin, constant])
    errors = (lines[:, :1] + lines[:, 1:] * term[None] - y[None]) ** 2 @ weights
    # The constant is always allowed, so that there is an answer.
    is_allowed = (lines >= 0).all(1).at[2].set(True)
    errors = jnp.where(is_allowed, errors, jnp.inf)
    return lines[errors.argmin()], -errors.min()


def _fit_curve(
    term: Callable[[Scalar], Bins], y: Bins, weights: Bins, grid: Array, rounds: int
) -> Float[Array, "3"]:
    """Return the least-squares (a, b, c) of a + b term(c), with c sought from a grid."""
    c = highest_point(lambda c: _fit_positive_line(term(c), y, weights)[1], grid, rounds)
    line, _ = _fit_positive_line(term(c), y, weights)
    return jnp.append(line, c)


def _fit_log_of_line(term: Bins, y: Bins, weights: Bins) -> Float[Array, "2"]:
    """Return the least-squares (a, b) of log(a + b term), by Gauss-Newton steps."""

    def step(_: int, line: Float[Array, "2"]) -> Float[Array, "2"]:
        fitted = line[0] + line[1] * term
        linearised = fitted * (1 + y - jnp.log(fitted))
        return _fit_positive_line(term, linearised, weights / fitted**2)[0]

    start, _ = _fit_positive_line(term, jnp.exp(y), weights)
    return jax.lax.fori_loop(0, 8, step, start)


def fit_sums(form: str, exact: bool, sums: SeaStateSums, grid: HeightGrid) -> SeaStateModel:
    """Fit the model to one record's sums. Unless `exact`, only as closely as a resample needs."""
    n, total, squares = sums.bins
    centres = grid.centres
    rounds = 14 if exact else 4
    weights = (n > 2).astype(centres.dtype)
    means = total / jnp.maximum(n, 1)
    deviations = jnp.sqrt(jnp.maximum(squares / jnp.maximum(n, 1) - means**2, 1e-12))

    # Each curve's c is first sought at these fractions of its range.
    fractions = jnp.linspace(0, 1, 40, dtype=centres.dtype)
    unit = 1 / centres.max()
    if form == "dnv":
        margin = _fit_weibull_by_moments(grid.heights, sums.counts)
        exponents = 6 * fractions - 3
        mean = _fit_curve(partial(mean_term, form, centres), means, weights, exponents, rounds)
        rates = unit * (26 * fractions - 20)
    else:
        margin = _fit_exponentiated_weibull(grid.heights, sums.counts, rounds)
        mean = _fit_log_of_line(mean_term(form, centres, unit), means, weights)
        rates = unit * 80 * fractions
    deviation = _fit_curve(
        partial(deviation_term, form, centres), deviations, weights, rates, rounds
    )
    return SeaStateModel(mean=mean, deviation=deviation, form=form, **margin)


_compiled_fit_sums = Program(fit_sums, static_argnums=(0, 1))


# From a record to its sums.


def _height_groups(heights: Float[np.ndarray, " n"], grouped: bool) -> Int[np.ndarray, " n"]:
    """Return each height's group, numbered from the lowest. Unless `grouped`, each is its own."""
    labels: np.ndarray = np.arange(len(heights), 0, -1)
    if grouped:
        labels = np.floor(np.log(labels) / np.log(_GROUP_GROWTH))
    _, group_by_rank = np.unique(-labels, return_inverse=True)
    groups = np.empty(len(heights), int)
    groups[np.argsort(heights)] = group_by_rank
    return groups


def _bin_width(heights: Float[np.ndarray, " n"]) -> float:
    """Return half a metre, unless the heights' spread shows that they are in other units."""
    deviation = float(heights.std())
    if 0.4 < deviation < 3:
        return _BIN_METRES
    return max(deviation / 2, 1e-12)


def sums_by_storm(
    heights: Float[np.ndarray, " n"],
    periods: Float[np.ndarray, " n"],
    storm: Int[np.ndarray, " n"],
    grouped: bool,
) -> tuple["csr_array", "csr_array", HeightGrid]:
    """Return each storm's part in the two fields of `SeaStateSums`, as sparse rows; and their grid."""
    from scipy.sparse import csr_array

    n = len(heights)
    groups = _height_groups(heights, grouped)
    width = _bin_width(heights)
    bins = np.minimum(heights // width, _MOST_BINS).astype(int)
    bin_sizes = np.bincount(bins)[:_MOST_BINS]
    least_size = min(_LEAST_IN_A_BIN, max(n // 30, 5))
    full_bins = np.flatnonzero(bin_sizes >= least_size)
    if len(full_bins) < 3:
        raise NoEstimate(
            f"the sea states fill {len(full_bins)} bins of {width:.2g} in height, and the model of "
            'the period needs 3; use `contour="direct-iform"`'
        )

    # A sea state adds the powers 0, 1 and 2 of its log period to three columns of its storm's row.
    in_full_bin = np.isin(bins, full_bins)
    powers = np.arange(3)[:, None]
    terms = np.log(periods[in_full_bin]) ** powers
    rows = np.tile(storm[in_full_bin], 3)
    columns = np.searchsorted(full_bins, bins[in_full_bin]) + len(full_bins) * powers
    shape = (storm.max() + 1, 3 * len(full_bins))
    bin_sums = csr_array((terms.ravel(), (rows, columns.ravel())), shape)

    height_counts = csr_array((np.ones(n), (storm, groups)))
    group_means = np.bincount(groups, heights) / np.bincount(groups)
    return height_counts, bin_sums, HeightGrid(group_means, (full_bins + 0.5) * width)


def fit_sea_states(heights: Numeric, periods: Numeric, form: str = "omae2020") -> SeaStateModel:
    """Fit the hierarchical model of wave height and period to all the sea states of one record.

    The period's curves are fitted to the mean and standard deviation of its log, in bins of 0.5 m.

    Args:
        heights: Significant wave heights in metres, with shape (n,). Calms and NaN are left out.
        periods: Wave periods in seconds, with the same shape. NaN is left out.
        form: "omae2020" (Haselsteiner et al. 2020) has an exponentiated Weibull for the height,
            weighted toward its tail. "dnv" (DNV-RP-C205) has a Weibull, by moments.

    Returns:
        The fitted model.

    Raises:
        ValueError: If the shapes differ, a period is not positive, or the form is unknown.
        NoEstimate: If the sea states fill fewer than three bins.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> heights = 2 * rng.weibull(1.5, 5000)  # simulated
        >>> periods = (4 + np.sqrt(heights)) * rng.lognormal(0, 0.1, 5000)
        >>> round(float(fit_sea_states(heights, periods, "dnv").k), 1)
        1.5
    """
    require_choice("form", form, FORMS)
    heights = np.asarray(as_numbers(heights), np.float64)
    periods = np.asarray(as_numbers(periods), np.float64)
    if heights.ndim != 1 or heights.shape != periods.shape:
        raise ValueError(
            f"expected two series of one length, not {heights.shape} and {periods.shape}"
        )
    is_complete = (heights > 0) & ~np.isnan(periods)
    heights = heights[is_complete]
    periods = periods[is_complete]
    require(periods, lambda period: period > 0, "periods must be positive")
    if not is_complete.any():
        raise NoEstimate("no sea state has both a height and a period")

    one_storm = np.zeros(len(heights), int)
    height_counts, bin_sums, grid = sums_by_storm(heights, periods, one_storm, grouped=False)
    sums = SeaStateSums(height_counts.toarray()[0], bin_sums.toarray().reshape(3, -1))
    with working_precision() as precision:
        return precision.deliver(_compiled_fit_sums(form, True, sums, grid))
