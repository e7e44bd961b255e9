"""Intervals for one sample of any `Model`. Each gives limits with shape (places, periods)."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, Float

from jaxev.extremes.sample import Sample, status_where
from jaxev.inference.general import Objective, Optimum, root_of, status_at
from jaxev.inference.model_fit import each_level
from jaxev.intervals.bootstrap import tail_quantiles
from jaxev.intervals.result import Limits
from jaxev.intervals.sensitivity import moving_limit
from jaxev.models.base import Layout, Model
from jaxev.numerics.ascent import ascend, by_autodiff
from jaxev.numerics.derivatives import only_if, with_derivatives, without_derivative
from jaxev.numerics.newton import Point
from jaxev.numerics.roots import first_crossing
from jaxev.numerics.status import Status
from jaxev.numerics.types import Code, Flag, PyTree, Scalar
from jaxev.numerics.weighted import WeightedCdf

# A profile is followed out to sinh(_REACH) standard errors, by a spring of this stiffness.
_REACH, _STIFFNESS = 11.0, 12.0
NORMAL_DRAWS = 400

Case = tuple[PyTree, Scalar]  # a place and a period


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Question:
    """The return levels of one fitted sample; or one `parameter` of it, by its place in theta."""

    layout: Layout = field(metadata={"static": True})
    parameter: int | None = field(metadata={"static": True})
    model: Model
    data: Sample
    top: Optimum
    periods: Float[Array, " periods"]
    places: PyTree
    level: Scalar

    def values(self, theta: Point) -> Float[Array, "places periods"]:
        if self.parameter is not None:
            return theta[self.parameter].reshape(1, 1)
        return each_level(self.layout, self.model, self.data, theta, self.periods, self.places)

    def over_draws(self, thetas: Float[Array, "draws p"]) -> Float[Array, "draws places periods"]:
        return jax.lax.map(
            self.values, thetas, batch_size=next(x for x in (25, 20, 10, 1) if len(thetas) % x == 0)
        )

    def quantity(self, case: Case, theta: Point) -> Scalar:
        if self.parameter is not None:
            return theta[self.parameter]
        return self.model.return_level(self.layout.split(theta), self.data, case[1], case[0])

    @property
    def objective(self) -> Objective:
        return Objective(self.layout, self.model, self.data, self.top.precisions)

    def each(self, limit: Callable[[Case, Scalar], tuple[Scalar, Code]]) -> Limits:
        """From a function of a case and a signed critical value."""
        critical = ndtri((1 + self.level) / 2) * jnp.array([-1, 1], self.level.dtype)

        def at_one(place: PyTree, period: Scalar) -> tuple[Array, Array]:
            return jax.vmap(lambda c: limit((place, period), c))(critical)

        ends, status = jax.lax.map(
            lambda x: jax.vmap(at_one, (None, 0))(x[0], self.periods), self.places
        )
        worst = status_where(
            (status == int(Status.NOT_CONVERGED)).any(-1), Status.NOT_CONVERGED, status.max(-1)
        )
        return Limits(ends[..., 0], ends[..., 1], worst, 0 * worst)

    def standard_error(self, case: Case) -> Scalar:
        slope = jax.jacfwd(self.quantity, 1)(case, self.top.theta)
        return jnp.sqrt(slope @ self.top.covariance @ slope)


def delta(asked: Question) -> Limits:
    def limit(case: Case, critical: Scalar) -> tuple[Scalar, Code]:
        end = asked.quantity(case, asked.top.theta) + critical * asked.standard_error(case)
        regular = (asked.top.status == int(Status.OK)) & jnp.isfinite(end)
        return jnp.where(regular, end, jnp.nan), status_where(
            regular, Status.OK, Status.NO_VARIANCE
        )

    return asked.each(limit)


def _moving_profile(given: tuple[Question, Case, Scalar], found: tuple[Scalar, Point]) -> PyTree:
    (end, theta), bounds = found, jax.lax.stop_gradient(given[0].objective.bounds)
    moved = moving_limit(
        lambda x, at: x[0].objective(at),
        lambda x, _: x[0].objective(x[0].top.theta) - x[2] ** 2 / 2,
        lambda x, at: x[0].quantity(x[1], at),
        only_if(jnp.isfinite(end), given),
        theta,
        (theta > bounds[0]) & (theta < bounds[1]),
        theta,
    )
    return jnp.where(jnp.isfinite(end), moved, end), theta


def profile(moving: Question) -> Limits:
    """A spring pulls the quantity toward a target. Wherever the fit comes to rest is on the
    profile, so the model need not be written in terms of its levels."""
    asked = jax.lax.stop_gradient(moving)
    objective = asked.objective
    best, bounds = asked.top.theta, objective.bounds
    height = objective(best)

    def limit(*given: PyTree) -> tuple[Scalar, Code]:
        case, critical = jax.lax.stop_gradient(given)
        quantity = partial(asked.quantity, case)
        centre, side, unit = quantity(best), jnp.sign(critical), asked.standard_error(case)
        # On a boundary the curvature says nothing.
        regular = (asked.top.status == int(Status.OK)) & (unit > 0)
        unit = jnp.where(regular, unit, jnp.nanstd(asked.data.values) / 2)

        def excess(target: Scalar, last: tuple[Point, Flag]) -> tuple[Scalar, tuple[Point, Flag]]:
            def pulled(theta: Point) -> Scalar:
                stretch = jnp.arcsinh((quantity(theta) - centre) / unit) - side * target
                return objective(theta) - _STIFFNESS / 2 * stretch**2

            top = ascend(pulled, lambda theta: by_autodiff(pulled, theta), last[0], bounds, 60)
            drop = jnp.sqrt(2 * jnp.maximum(height - objective(top.point), 0))
            return drop - jnp.abs(critical), (
                top.point,
                status_at(top, bounds) <= int(Status.BOUNDARY),
            )

        first = jnp.arcsinh(jnp.abs(critical))
        end = first_crossing(
            excess, -jnp.abs(critical), first, _REACH + 0 * first, (best, jnp.array(True)), 30
        )
        theta, settled = end.carried
        capped = (side > 0) & ((theta >= objective.caps) & (bounds[0] < bounds[1])).any()
        drop = jnp.sqrt(2 * jnp.maximum(height - objective(theta), 0))
        found = settled & (jnp.abs(drop - jnp.abs(critical)) < 0.02)
        unbounded = end.exhausted | (capped & (asked.parameter is None))
        status = status_where(
            unbounded, Status.UNBOUNDED, status_where(found, Status.OK, Status.NOT_CONVERGED)
        )
        value = jnp.where(unbounded, side * jnp.inf, jnp.where(found, quantity(theta), jnp.nan))
        return with_derivatives(_moving_profile, (moving, *given), (value, theta))[0], status

    return moving.each(limit)


def _percentiles(
    values: Float[Array, "draws places periods"], level: Scalar, failed: Array | None = None
) -> Limits:
    """A draw with no level has one somewhere under the threshold, unless it `failed`."""
    floor = jnp.finfo(values.dtype).min / 4
    ranked = jnp.where(jnp.isnan(values), floor, values)
    ranked = ranked if failed is None else jnp.where(failed[:, None, None], jnp.nan, ranked)
    ends, failures = tail_quantiles(ranked.reshape(len(values), -1), level)
    lower, upper = jnp.where(ends < floor / 1e6, jnp.nan, ends).reshape(2, *values.shape[1:])
    return Limits(
        lower,
        upper,
        status_where(jnp.isnan(upper), Status.NOT_CONVERGED, Status.OK),
        failures.reshape(upper.shape),
    )


def laplace(asked: Question, key: Array) -> Limits:
    """Percentiles over normal draws of the parameters, in antithetic pairs."""
    best = asked.top.theta
    noise = jax.random.normal(key, (NORMAL_DRAWS // 2, len(best)), jnp.float32).astype(best.dtype)
    steps = noise @ root_of(asked.top.covariance).T
    bounds = asked.objective.bounds
    thetas = jnp.clip(best[None] + jnp.concatenate([steps, -steps]), bounds[:1], bounds[1:])
    return _percentiles(asked.over_draws(thetas), asked.level)


def bootstrap(parametric: bool, resamples: int, asked: Question, key: Array) -> Limits:
    """Percentiles over refits, which keep any roughness as it is."""
    asked = without_derivative("The bootstrap of this model", asked)
    data, best = asked.data, asked.top.theta

    def refit(index: Code) -> tuple[Point, Flag]:
        own = jax.random.fold_in(key, index)
        if parametric:
            again = asked.model.simulate(asked.layout.split(best), data, own)
        else:
            keys = jax.vmap(jax.random.fold_in, (None, 0))(own, jnp.arange(len(data.values)))
            uniform = jax.vmap(lambda k: jax.random.uniform(k, dtype=jnp.float32))(keys)
            picks = jnp.minimum((uniform * data.n).astype(jnp.int32), data.n.astype(jnp.int32) - 1)
            again = data.map_rows(lambda rows: rows[..., picks])
            again = again._replace(values=jnp.where(data.present, again.values, jnp.nan))
        objective = Objective(asked.layout, asked.model, again, asked.top.precisions)
        top = objective.climb(best, 60)
        return top.point, status_at(top, objective.bounds) > int(Status.BOUNDARY)

    thetas, failed = jax.lax.map(
        refit, jnp.arange(resamples), batch_size=next(x for x in (10, 1) if resamples % x == 0)
    )
    return _percentiles(asked.over_draws(thetas), asked.level, failed)


def credible(shortest: bool, values: Float[Array, "draws places periods"], level: Scalar) -> Limits:
    found = _percentiles(values, level)
    if not shortest:
        return found
    flat = values.reshape(len(values), -1).T
    ends = jax.vmap(lambda x: WeightedCdf.of(x, jnp.ones_like(x)).shortest(level))(flat)
    lower, upper = ends.T.reshape(2, *values.shape[1:])
    return found._replace(lower=lower, upper=upper)
