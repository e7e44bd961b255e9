"""An event's return period, probability ratio and change in intensity, with their limits."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.attribution.model import (
    Form,
    Series,
    bounds,
    climb,
    first_point,
    information_of_scores,
    log_likelihood,
)
from jaxev.extremes.sample import status_where
from jaxev.numerics.cholesky import cholesky
from jaxev.numerics.linalg import invert_definite
from jaxev.numerics.newton import Point
from jaxev.numerics.status import Status
from jaxev.numerics.types import Scalar

INTERVALS = ("equal-tailed", "bootstrap", "none")
QUANTITIES = ("return_period", "probability_ratio", "intensity_change")
LEAST_YEARS, DEGREES = 15, 5
# No record can show that a yearly chance is less than this, so no lower limit rests on it.
LEAST_CHANCE = 1e-6
_ROUNDS, _WIDER, _LEAST_DRAWS, _TOGETHER = 3, 1.15, 50, 20


class Event(NamedTuple):
    """Its size; the covariates in its own climate; and how much lower the first is in the cooler one."""

    size: Any
    covariates: Any
    cooler: Any


class Attributed(NamedTuple):
    """`answers` has the `QUANTITIES`, by estimate and limits; a scaling's change is the log of its factor.

    `parameters` are loc and scale in the event's climate, any shape, and the slopes. `shares` are
    those of the draws in which the event is impossible in the cooler climate alone, and in both.
    """

    answers: Float[Array, "3 3"]
    parameters: Point
    loglik: Scalar
    n: Scalar
    shares: Float[Array, "2"]
    status: Array


def _answers(form: Form, event: Event, point: Point) -> Float[Array, "4"]:
    """The log chances in the two climates, the log of their ratio, and the change."""
    now = form.log_survival(point, event.covariates, event.size)
    before = form.log_survival(point, event.covariates.at[0].add(-event.cooler), event.size)
    return jnp.stack([now, before, now - before, point[form.own] * event.cooler])


def _quantiles(values: Array, weights: Array, chances: Array) -> Array:
    """With no interpolation, so that infinite values keep their place. NaN is left out."""
    values, weights = jax.lax.sort((values, jnp.where(jnp.isnan(values), 0, weights)), num_keys=1)
    running = jnp.cumsum(weights)
    return values[(running[None] < chances[:, None] * running[-1]).sum(1)]


def _posterior(
    form: Form, series: Series, point: Point, noise: Float[Array, "draws p"]
) -> tuple[Array, Array]:
    """Weighted draws under a flat prior, from a Student proposal that is fitted to its own last round."""
    ends = jnp.asarray(bounds(form, len(point)), point.dtype)
    log_proposal = -(DEGREES + len(point)) / 2 * jnp.log1p((noise**2).sum(1) / DEGREES)

    def one_round(
        state: tuple[Point, Array], _: None
    ) -> tuple[tuple[Point, Array], tuple[Array, Array]]:
        points = state[0][None] + _WIDER * noise @ cholesky(state[1]).T
        heights = jax.vmap(partial(log_likelihood, form, series))(points)
        inside = ((points > ends[:1]) & (points < ends[1:])).all(1) & jnp.isfinite(heights)
        weights = jax.nn.softmax(jnp.where(inside, heights - log_proposal, -jnp.inf))
        mean, trust = weights @ points, 1 / (1 + 20 * weights @ weights)
        spread = (points - mean[None]).T * weights[None] @ (points - mean[None])
        return (mean, trust * spread + (1 - trust) * state[1]), (points, weights)

    first = point, invert_definite(information_of_scores(form, series, point))
    points, weights = jax.lax.scan(one_round, first, length=_ROUNDS)[1]
    return points[-1], weights[-1]


def _refits(
    form: Form, series: Series, point: Point, picks: Float[Array, "resamples n"]
) -> tuple[Array, Array]:
    """To years drawn with replacement, each with its covariates."""
    present, n = jnp.argsort(series.counts == 0, stable=True), series.counts.sum()
    used = (jnp.arange(picks.shape[1]) < n).astype(n.dtype)

    def refit(uniform: Array) -> tuple[Point, Array]:
        rows = present[(uniform * n).astype(jnp.int32)]
        top = climb(form, Series(series.values[rows], series.covariates[:, rows], used), point)
        return top.theta, top.converged.astype(n.dtype)

    return jax.lax.map(refit, picks, batch_size=np.gcd(len(picks), _TOGETHER))


def attributed(
    form: Form,
    interval: str,
    level: float,
    values: Float[Array, " n"],
    size: Scalar,
    covariates: Float[Array, "k n"],
    now: Float[Array, " k"],
    cooler: Scalar,
    random: Array,
) -> Attributed:
    """For one series of an upper tail, with NaN where a year is missing."""
    counts = (~jnp.isnan(values)).astype(values.dtype)
    n, mean = counts.sum(), jnp.nanmean(values)
    origin, unit = 0 * mean if form.scales else mean, jnp.nanstd(values)
    centre = covariates @ counts / n
    spread = jnp.sqrt((covariates - centre[:, None]) ** 2 @ counts / n)
    standard = (covariates - centre[:, None]) / spread[:, None]
    series = Series(
        (jnp.where(counts > 0, values, mean) - origin) / unit, standard * counts[None], counts
    )
    event = Event((size - origin) / unit, (now - centre) / spread, cooler / spread[0])
    top = climb(form, series, first_point(form, series))
    point, units = (
        top.theta,
        jnp.stack([1 + 0 * unit, 1 + 0 * unit, 1 + 0 * unit if form.scales else unit]),
    )
    best = _answers(form, event, point)
    limits, shares = jnp.full((3, 2), jnp.nan, n.dtype), jnp.full(2, jnp.nan, n.dtype)
    if interval != "none":
        points, weights = (_refits if interval == "bootstrap" else _posterior)(
            form, series, point, random
        )
        warm, cool, ratio, change = jax.vmap(partial(_answers, form, event))(points).T
        chances = jnp.array([(1 - level) / 2, (1 + level) / 2], n.dtype)
        limits = jax.vmap(_quantiles, (0, None, None))(
            jnp.stack([-warm, ratio, change]), weights, chances
        )
        # Where nearly every draw is infinite, the data still allow only a finite claim.
        floored = jnp.where(jnp.isnan(ratio), jnp.nan, warm - np.log(LEAST_CHANCE))
        finite = jnp.minimum(limits[1, 0], jnp.maximum(_quantiles(floored, weights, chances)[0], 0))
        limits = limits.at[1, 0].set(finite)
        shares = (
            jnp.stack([(ratio == jnp.inf), jnp.isinf(warm + 0 * n) & jnp.isinf(cool)]).astype(
                n.dtype
            )
            @ weights
            / weights.sum()
        )
        enough = weights.sum() ** 2 / (weights @ weights) >= min(_LEAST_DRAWS, len(weights) / 2)
        limits = jnp.where(enough, limits, jnp.nan)
    answers = jnp.column_stack([jnp.stack([-best[0], best[2], best[3]]), limits]) * units[:, None]
    law, log_factor = form.at(point, event.covariates)
    loc, scale = (
        origin + unit * law.loc * jnp.exp(log_factor),
        unit * law.scale * jnp.exp(log_factor),
    )
    slopes = point[form.own :] / spread * (loc if form.scales else unit)
    ends = bounds(form, len(point))
    status = status_where(
        ((point <= ends[0]) | (point >= ends[1])).any(), Status.BOUNDARY, Status.OK
    )
    found = (
        answers.at[:2].set(jnp.exp(answers[:2])),
        jnp.concatenate([jnp.stack([loc, scale]), point[2 : form.own], slopes]),
        top.value - n * jnp.log(unit),
    )
    answers, parameters, loglik = (jnp.where(top.converged, x, jnp.nan) for x in found)
    return Attributed(
        answers,
        parameters,
        loglik,
        n,
        shares,
        status_where(top.converged, status, Status.NOT_CONVERGED),
    )
