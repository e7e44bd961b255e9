"""The shift and scale models of Philip et al. (2020), for one standardised series of yearly values."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.distributions import Distribution, Family
from jaxev.numerics.linalg import solve_definite
from jaxev.numerics.newton import Box, Maximum, Point, Problem, maximise
from jaxev.numerics.types import Elementwise, Scalar

# Short of -1, so that the likelihood has a smooth maximum.
SHAPES = (-0.95, 1.5)
_ITERATIONS = 60


class Form(NamedTuple):
    """A point is loc, log scale, any shape, and a slope for each covariate.

    A shift moves loc by the slopes times the covariates. A scaling multiplies loc and scale by the
    exponential of that.
    """

    family: Family
    scales: bool

    @property
    def own(self) -> int:
        return len(self.family.field_names())

    def at(
        self, point: Point, covariates: Float[Array, "k ..."]
    ) -> tuple[Distribution, Elementwise]:
        """The distribution, and the log of the factor that a value is first divided by."""
        effect = sum(point[self.own + i] * x for i, x in enumerate(covariates))
        shapes = tuple(point[i] for i in range(2, self.own))
        if self.scales:
            return self.family(point[0], jnp.exp(point[1]), *shapes), jnp.asarray(effect)
        return self.family(point[0] + effect, jnp.exp(point[1]), *shapes), jnp.zeros(())

    def log_survival(self, point: Point, covariates: Array, x: Scalar) -> Scalar:
        law, log_factor = self.at(point, covariates)
        return law.log_survival(x * jnp.exp(-log_factor))


class Series(NamedTuple):
    """A missing value has no count, and stands at a harmless one."""

    values: Float[Array, " n"]
    covariates: Float[Array, "k n"]
    counts: Float[Array, " n"]


def log_likelihood(form: Form, series: Series, point: Point) -> Scalar:
    law, log_factor = form.at(point, series.covariates)
    x = series.values * jnp.exp(-log_factor) if form.scales else series.values
    terms = law.log_density(x) - log_factor
    return (series.counts * jnp.where(series.counts > 0, terms, 0)).sum()


def first_point(form: Form, series: Series) -> Point:
    """By least squares, at a shape whose support holds any sample."""
    weights = series.counts / series.counts.sum()
    mean, x = weights @ series.values, series.covariates
    x = x - (x @ weights)[:, None]
    slopes, _ = solve_definite((x * weights[None]) @ x.T, (x * weights[None]) @ series.values)
    deviation = jnp.sqrt(weights @ (series.values - mean - slopes @ x) ** 2)
    shift, stretch = (0.45, 0.78) if form.family.name in ("gev", "gumbel") else (0, 1)
    first = [mean - shift * deviation, jnp.log(stretch * deviation), 0 * mean][: form.own]
    return jnp.concatenate([jnp.stack(first), slopes / mean if form.scales else slopes])


def bounds(form: Form, size: int) -> np.ndarray:
    ends = np.array([[-np.inf], [np.inf]]).repeat(size, 1)
    ends[:, 2 : form.own] = np.array(SHAPES)[:, None]
    return ends


def climb(form: Form, series: Series, start: Point) -> Maximum:
    def model(*point: Scalar) -> tuple[Scalar, Point]:
        return log_likelihood(form, series, point), jnp.stack(point)  # type: ignore[arg-type]

    ends = jnp.asarray(bounds(form, len(start)), start.dtype)
    box = Box(ends[0], ends[1], jnp.ones_like(start).at[2 : form.own].set(0.3))
    return maximise(Problem(lambda _: model, start, box, parameters=len(start)), _ITERATIONS)


def information_of_scores(form: Form, series: Series, point: Point) -> Float[Array, "p p"]:
    """Unlike the curvature, it is positive at any fit."""

    def of_one(value: Scalar, covariates: Array) -> Point:
        one = Series(value[None], covariates[:, None], jnp.ones(1, value.dtype))
        return jax.grad(log_likelihood, 2)(form, one, point)

    scores = jnp.clip(jax.vmap(of_one, (0, 1))(series.values, series.covariates), -1e3, 1e3)
    scores = jnp.where(series.counts[:, None] > 0, scores, 0)
    return scores.T @ scores + jnp.eye(len(point), dtype=point.dtype)
