"""The hierarchical model's fit, from sums that a resample of storms only has to reweight."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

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
from jaxev.numerics.searches import falling_root, highest_point
from jaxev.numerics.types import Numeric, Scalar

_BIN, _LEAST_IN_A_BIN, _MOST_BINS = 0.5, 50, 200
# In resamples, the highest heights stand alone, and the rest in groups that grow by this factor.
_GROWTH = 1.025


class Sums(NamedTuple):
    """The count at each height; and for each bin, the count and the sums of the log period and its square."""

    counts: Float[Any, "... heights"]
    bins: Float[Any, "... 3 bins"]


class Layout(NamedTuple):
    """The rising heights, and the bins' centres."""

    heights: Float[Any, " heights"]
    centres: Float[Any, " bins"]


def _exponentiated_weibull(x: Array, counts: Array, rounds: int) -> dict[str, Scalar]:
    """By least squares weighted with the square of the height (Haselsteiner and Thoben 2020)."""
    above = (jnp.cumsum(counts[::-1])[::-1] - counts / 2) / counts.sum()
    log_p = jnp.log1p(-jnp.clip(above, 1e-12, 1 - 1e-6))
    weights, log_x = counts * x**2 / (counts @ x**2), jnp.log(x)

    def line(log_delta: Scalar) -> tuple[Scalar, Scalar, Scalar]:
        t = jnp.log(jnp.maximum(-log1mexp(-log_p * jnp.exp(-log_delta)), 1e-30))
        slope = weights @ ((t - weights @ t) * log_x) / (weights @ (t - weights @ t) ** 2)
        intercept = weights @ (log_x - slope * t)
        return -weights @ (x - jnp.exp(intercept + slope * t)) ** 2, slope, intercept

    log_delta = highest_point(lambda v: line(v)[0], jnp.linspace(-2, 6, 9, dtype=x.dtype), rounds)
    _, slope, intercept = line(log_delta)
    return {
        "scale": jnp.exp(intercept),
        "k": 1 / slope,
        "loc": 0 * slope,
        "delta": jnp.exp(log_delta),
    }


def _weibull_by_moments(x: Array, counts: Array) -> dict[str, Scalar]:
    weights = counts / counts.sum()
    variance, third = (weights @ (x - weights @ x) ** r for r in (2, 3))

    def standard(k: Scalar) -> tuple[Scalar, Scalar, Scalar]:
        a, b, c = jnp.exp(gammaln(1 + jnp.arange(1, 4, dtype=x.dtype) / k))
        return a, b - a * a, (c - 3 * a * b + 2 * a**3) / (b - a * a) ** 1.5

    k = falling_root(
        lambda k: standard(k)[2] - third / variance**1.5, 0.2 + 0 * third, 20 + 0 * third, 40
    )
    scale = jnp.sqrt(variance / standard(k)[1])
    return {"scale": scale, "k": k, "loc": weights @ x - scale * standard(k)[0], "delta": 1 + 0 * k}


def _positive_line(term: Array, y: Array, weights: Array) -> tuple[Array, Scalar]:
    """The least-squares a + b term with neither negative, and minus its squared error."""
    weights = weights / weights.sum()
    centred = term - weights @ term
    slope = weights @ (centred * y) / jnp.maximum(weights @ centred**2, 1e-30)
    through_zero = weights @ (term * y) / (weights @ term**2)
    lines = jnp.array([[weights @ (y - slope * term), slope], [0, through_zero], [weights @ y, 0]])
    errors = (lines[:, :1] + lines[:, 1:] * term[None] - y[None]) ** 2 @ weights
    errors = jnp.where((lines >= 0).all(1).at[2].set(True), errors, jnp.inf)
    return lines[errors.argmin()], -errors.min()


def _curve(
    term: Callable[[Scalar], Array], y: Array, weights: Array, first: Array, rounds: int
) -> Array:
    c = highest_point(lambda c: _positive_line(term(c), y, weights)[1], first, rounds)
    return jnp.append(_positive_line(term(c), y, weights)[0], c)


def fit_sums(form: str, exact: bool, sums: Sums, layout: Layout) -> SeaStateModel:
    (n, total, squares), x, rounds = sums.bins, layout.centres, 14 if exact else 4
    weights, mean = (n > 2).astype(x.dtype), total / jnp.maximum(n, 1)
    deviation = jnp.sqrt(jnp.maximum(squares / jnp.maximum(n, 1) - mean**2, 1e-12))
    steps, unit = jnp.linspace(0, 1, 40, dtype=x.dtype), 1 / x.max()
    first = unit * (26 * steps - 20) if form == "dnv" else unit * 80 * steps
    spread = _curve(partial(deviation_term, form, x), deviation, weights, first, rounds)
    if form == "dnv":
        margin = _weibull_by_moments(layout.heights, sums.counts)
        centre = _curve(partial(mean_term, form, x), mean, weights, 6 * steps - 3, rounds)
    else:
        margin, term = (
            _exponentiated_weibull(layout.heights, sums.counts, rounds),
            mean_term(form, x, unit),
        )

        def gauss_newton(_: int, line: Array) -> Array:
            now = line[0] + line[1] * term
            return _positive_line(term, now * (1 + mean - jnp.log(now)), weights / now**2)[0]

        centre = jax.lax.fori_loop(
            0, 8, gauss_newton, _positive_line(term, jnp.exp(mean), weights)[0]
        )
    return SeaStateModel(mean=centre, deviation=spread, form=form, **margin)


def sums_by_storm(
    heights: np.ndarray, periods: np.ndarray, storm: Int[np.ndarray, " n"], grouped: bool
) -> tuple[Any, Any, Layout]:
    """Sparse matrices from the storms' counts to the two parts of `Sums`."""
    from scipy.sparse import csr_array

    n, order, deviation = len(heights), np.argsort(heights), float(heights.std())
    from_top = np.arange(n, 0, -1)
    labels = np.floor(np.log(from_top) / np.log(_GROWTH)) if grouped else from_top
    group = np.empty(n, int)
    group[order] = np.unique(-labels, return_inverse=True)[1]
    # Half a metre, unless the heights are in other units.
    width = _BIN if 0.4 < deviation < 3 else max(deviation / 2, 1e-12)
    place = np.minimum(heights // width, _MOST_BINS).astype(int)
    sizes = np.bincount(place)[:_MOST_BINS]
    full = np.flatnonzero(sizes >= min(_LEAST_IN_A_BIN, max(n // 30, 5)))
    if len(full) < 3:
        raise NoEstimate(
            f"the sea states fill {len(full)} bins of {width:.2g} in height, and the model of the "
            "period needs 3; use --contour direct-iform"
        )
    kept, shape = np.isin(place, full), (storm.max() + 1, 3 * len(full))
    columns = np.searchsorted(full, place[kept]) + len(full) * np.arange(3)[:, None]
    powers = np.log(periods[kept]) ** np.arange(3)[:, None]
    bins = csr_array((powers.ravel(), (np.tile(storm[kept], 3), columns.ravel())), shape)
    layout = Layout(np.bincount(group, heights) / np.bincount(group), (full + 0.5) * width)
    return csr_array((np.ones(n), (storm, group))), bins, layout


_fit_sums = jax.jit(fit_sums, static_argnums=(0, 1))


def fit_sea_states(heights: Numeric, periods: Numeric, form: str = "omae2020") -> SeaStateModel:
    """The hierarchical model of all the sea states of one record. Calms and gaps are left out.

    "omae2020" has an exponentiated Weibull for the height, weighted toward its tail. "dnv" has a
    Weibull by moments. The period's curves are fitted to its mean and deviation in bins of 0.5 m.
    """
    require_choice("form", form, FORMS)
    heights, periods = (np.asarray(as_numbers(x), np.float64) for x in (heights, periods))
    if heights.ndim != 1 or heights.shape != periods.shape:
        raise ValueError(
            f"expected two series of one length, not {heights.shape} and {periods.shape}"
        )
    kept = (heights > 0) & ~np.isnan(periods)
    require(periods[kept], lambda t: t > 0, "periods must be positive")
    if not kept.any():
        raise NoEstimate("no sea state has both a height and a period")
    counts, bins, layout = sums_by_storm(
        heights[kept], periods[kept], np.zeros(kept.sum(), int), False
    )
    with working_precision() as precision:
        sums = Sums(counts.toarray()[0], bins.toarray().reshape(3, -1))
        return precision.deliver(_fit_sums(form, True, sums, layout))
