"""Margins and dependence together, for one table of storms and any counts of its rows."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr
from jaxtyping import Array, Float

from jaxev.intervals.result import Answer
from jaxev.kernels.gpd_bends import Excesses
from jaxev.methods.resampling import replicate
from jaxev.metocean.conditional import Conditional, fit_conditional, weighted_median
from jaxev.metocean.limits import limits_of
from jaxev.metocean.margins import Margin, Ranked, tail_dependence
from jaxev.metocean.tails import drawn_tail
from jaxev.numerics.types import Scalar

LEAST_EXTREMES, _LEAST_IN_A_TAIL = 15, 5
_TOGETHER, _MOST_DROPPED = 20, 0.8


class Choices(NamedTuple):
    quantile: float
    constrained: bool


class Storms(NamedTuple):
    """Rows with any NaN are padding. Each margin has a GPD over its threshold."""

    values: Float[Any, "... n k"]
    thresholds: Float[Any, "... k"]
    years: Float[Any, "..."]


class Given(NamedTuple):
    """Every variable's dependence on one, whose own a is 1. `start` is its Laplace threshold."""

    fits: Conditional
    counts: Float[Array, " rows"]
    start: Scalar


class Table(NamedTuple):
    """The part of the work that all resamples share."""

    ranked: Ranked
    present: Float[Array, " n"]
    cuts: Float[Array, " k"]
    higher: Excesses

    @classmethod
    def of(cls, choices: Choices, storms: Storms) -> "Table":
        present = ~jnp.isnan(storms.values).any(1)
        values = jnp.where(present[:, None], storms.values, jnp.nan)
        cuts = jnp.nanquantile(jax.lax.stop_gradient(values), choices.quantile, axis=0)
        ranked = jax.vmap(Ranked.of)(values.T, storms.thresholds)

        def higher(own: Ranked) -> Excesses:
            count = jnp.maximum((own.excesses.sizes > 0).sum() // 3, 2 * LEAST_EXTREMES)
            cut = own.values[own.order[jnp.maximum(len(own.order) - 1 - count, 0)]]
            return Excesses.of(own.values, jnp.maximum(cut, own.excesses.threshold))

        return cls(ranked, present.astype(cuts.dtype), cuts, jax.vmap(higher)(ranked))

    def extremes(self) -> Float[Array, " k"]:
        return (self.ranked.values > self.cuts[:, None]).sum(1)

    def is_enough(self, given: Any) -> Array:
        in_tails = (self.ranked.excesses.sizes > 0).sum(1)
        return (self.extremes()[given] >= LEAST_EXTREMES) & (in_tails >= _LEAST_IN_A_TAIL).all()

    def margins(self, counts: Array, exact: bool) -> tuple[Margin, Float[Array, "k n"]]:
        margins = jax.vmap(lambda x: Margin.of(x, counts, exact))(self.ranked)
        return margins, jax.vmap(Margin.laplace)(margins, self.ranked)

    def given(
        self, choices: Choices, laplace: Array, counts: Array, exact: bool, j: Any, dropped: Any = 0
    ) -> Given:
        """`dropped` is the share of the extremes, from the least up, that are left out."""
        k, n = laplace.shape
        rows = self.ranked.order[j, -min(n, int((1 - choices.quantile) * n) + 2) :]
        most = jnp.maximum((1 - dropped) * self.extremes()[j], 2 * LEAST_EXTREMES)
        high = (self.ranked.values[j, rows] > self.cuts[j]) & (jnp.arange(len(rows), 0, -1) <= most)
        kept = counts[rows] * high
        fit = partial(fit_conditional, constrained=choices.constrained, exact=exact)
        others = (j + 1 + jnp.arange(k - 1)) % k
        fits = jax.vmap(fit, (None, 0, None))(laplace[j, rows], laplace[others][:, rows], kept)
        own = Conditional(1, 0, jnp.nan, 0)
        fits = jax.tree.map(
            lambda x, v: jnp.full((k, *x.shape[1:]), v, x.dtype).at[others].set(x), fits, own
        )
        return Given(fits, kept, -jnp.log(2 * jnp.maximum(kept.sum(), 1) / counts.sum()))

    def with_drawn_tails(
        self, margins: Margin, counts: Array, scores: Float[Array, "k 4"]
    ) -> Margin:
        """A resample's fitted tail leads to the Laplace scale and back, so its error would cancel.

        Half of the draws are over a higher threshold, for a tail that is slow to become a GPD.
        """
        draw = jax.vmap(lambda x, s: drawn_tail(x, counts, s[:3]))
        usual, high = draw(self.ranked.excesses, scores), draw(self.higher, scores)
        is_high = (scores[:, 3] > 0) & ((self.higher.sizes > 0).sum(1) >= LEAST_EXTREMES)
        tails = jax.tree.map(partial(jax.vmap(jnp.where), is_high), high, usual)
        return margins._replace(tail=tails)


def _over_resamples(function: Any, table: Table, counts: Array, *more: Array) -> Any:
    rows = counts.astype(table.present.dtype) * table.present[None], *more
    return replicate(lambda row: function(*row), rows, chunk_size=math.gcd(len(counts), _TOGETHER))


def parameters(choices: Choices, storms: Storms) -> dict[str, Array]:
    table = Table.of(choices, storms)
    margins, laplace = table.margins(table.present, True)
    every = jnp.arange(len(laplace))
    fits = jax.vmap(partial(table.given, choices, laplace, table.present, True))(every).fits
    enough = jax.vmap(table.is_enough)(every)
    found = {
        name: jnp.where(enough[:, None], getattr(fits, name), jnp.nan)
        for name in ("a", "b", "loglik")
    }
    return found | {
        "scale": margins.tail.scale,
        "xi": margins.tail.xi,
        "extremes": table.extremes(),
    }


def associated(
    choices: Choices,
    level: float,
    storms: Storms,
    periods: Float[Array, " periods"],
    given: Array,
    counts: Float[Array, "resamples n"],
    scores: Float[Array, "resamples k 4"],
) -> Answer:
    """Each variable's median where the `given` one is at its level, with shape (periods, k)."""
    table = Table.of(choices, storms)

    def medians(counts: Array, scores: Array | None = None) -> Array:
        margins, laplace = table.margins(counts, scores is None)
        # The model's form holds only far out, so each resample starts it at another level.
        dropped = 0 if scores is None else _MOST_DROPPED * ndtr(scores[0, 3])
        fits, kept, _ = table.given(choices, laplace, counts, scores is None, given, dropped)
        start = -jnp.log(2 * table.extremes()[given] / table.present.sum())
        margins = margins if scores is None else table.with_drawn_tails(margins, counts, scores)
        x = jnp.log(counts.sum() * periods / storms.years / 2)[None]
        z = jax.vmap(weighted_median, (0, None))(fits.residuals, kept)
        y = fits.a[:, None] * x + jnp.maximum(x, 0.01) ** fits.b[:, None] * z[:, None]
        return jnp.where(x > start, jax.vmap(Margin.value_at)(margins, y), jnp.nan).T

    estimate = jnp.where(table.is_enough(given), medians(table.present), jnp.nan)
    if not len(counts):
        return Answer(estimate, jnp.nan * estimate, jnp.nan * estimate)
    return limits_of(estimate, _over_resamples(medians, table, counts, scores), level)


def diagnostics(level: float, storms: Storms, levels: Array, counts: Array) -> Answer:
    """Of the first variable with each other, with shape (k - 1, levels, 3)."""
    table = Table.of(Choices(0.5, False), storms)

    def measures(counts: Array) -> Array:
        u = jax.vmap(lambda x: x.uniform(counts))(table.ranked)
        return jax.vmap(lambda v: jax.vmap(partial(tail_dependence, u[0], v, counts))(levels))(
            u[1:]
        )

    return limits_of(measures(table.present), _over_resamples(measures, table, counts), level)


def _on_laplace(
    given: Given, x: Array, picks: Array, noise: Array, smooth: bool
) -> Float[Array, "k m"]:
    """A whole row of residuals goes with each x, which keeps the others' dependence."""
    fits, weights = given.fits, given.counts / given.counts.sum()
    z = fits.residuals[
        :, jnp.minimum(jnp.searchsorted(jnp.cumsum(weights), picks), len(weights) - 1)
    ]
    if smooth:
        # Silverman's width, with the variance kept as it was.
        mean, width = (fits.residuals @ weights)[:, None], 1.06 * given.counts.sum() ** -0.2
        spread = jnp.sqrt((fits.residuals - mean) ** 2 @ weights)[:, None]
        z = mean + (z - mean + width * spread * noise) / jnp.hypot(1, width)
    return fits.a[:, None] * x[None] + x[None] ** fits.b[:, None] * z


def simulated(
    choices: Choices,
    smooth: bool,
    storms: Storms,
    given: Array,
    least: Scalar,
    uniform: Array,
    noise: Array,
) -> Float[Array, "m k"]:
    """Storms in which one variable is over the Laplace level `least`."""
    table = Table.of(choices, storms)
    margins, laplace = table.margins(table.present, True)
    fitted = table.given(choices, laplace, table.present, True, given)
    y = _on_laplace(fitted, least - jnp.log(uniform[0]), uniform[1], noise, smooth)
    return jnp.where(table.is_enough(given), jax.vmap(Margin.value_at)(margins, y).T, jnp.nan)


def weighted_storms(
    choices: Choices,
    smooth: bool,
    counts: Array,
    scores: Array,
    is_estimate: Array,
    storms: Storms,
    uniform: Array,
    noise: Array,
) -> tuple[Float[Array, "k points"], Float[Array, " points"]]:
    """Points that stand for every storm, and the share that each stands for.

    The body is the record's own. Beyond it, each variable's model serves where it is the largest,
    with far more points in the far tail than it has storms.
    """
    table = Table.of(choices, storms)
    counts = counts.astype(table.present.dtype) * table.present
    margins, laplace = table.margins(counts, False)
    drawn = table.with_drawn_tails(margins, counts, scores)
    margins = jax.tree.map(partial(jnp.where, is_estimate), margins, drawn)
    every = jax.vmap(partial(table.given, choices, laplace, counts, False))(
        jnp.arange(len(laplace))
    )
    start, stretch = every.start.max(), 3.0
    x = start - stretch * jnp.log(uniform[0])
    y = jax.vmap(lambda given: _on_laplace(given, x, uniform[1], noise, smooth), out_axes=1)(every)
    shares = stretch * jnp.exp(-x) / 2 / uniform[0] / len(x) * (y.max(0) <= x[None] * (1 + 1e-6))
    tails = jax.vmap(Margin.value_at)(margins, y.reshape(len(y), -1))
    body = counts * (laplace.max(0) <= start) / counts.sum()
    return jnp.hstack([table.ranked.values, tails]), jnp.concatenate([body, shares.ravel()])
