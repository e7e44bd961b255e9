"""A regression as arrays: the model that is compiled in place of a `Regression`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.distributions import GPD, Family
from jaxev.extremes.sample import Sample
from jaxev.models.base import Model, Params
from jaxev.models.climate import Climate
from jaxev.models.layout import Layout
from jaxev.models.priors import log_density_of, start_within, within_priors
from jaxev.models.responses import Response
from jaxev.models.stationary import plain_start, scale_to_hold
from jaxev.numerics.ascent import invert_near
from jaxev.numerics.newton import Quadratic
from jaxev.numerics.roots import differentiable_root
from jaxev.numerics.types import Elementwise, Numeric, Scalar

_NO_EVENTS = -700.0


class Points(NamedTuple):
    """The columns of each predictor, of a smooth threshold and of the drift, at some points."""

    predictors: dict[str, Float[Array, "k points"]]
    threshold: Float[Array, "k points"]
    drift: Float[Array, "k points"]
    values: dict[str, Float[Array, " points"]]


class Site(NamedTuple):
    """One sample's own arrays.

    `watched` is each node's share of the observed time. `in_season` multiplies each cell's rate in
    the levels: it is 1 or 0, or the rate itself where that is known. `marginal` is the share of
    each value of the covariates that are not periodic.
    """

    threshold: Float[Array, " k"]
    drift: Float[Array, " k"]
    watched: Float[Array, " nodes"]
    in_season: Float[Array, " cells"]
    marginal: Float[Array, " values"]


class Place(NamedTuple):
    """Where a level is wanted: at points, of which each cell counts for its `share`.

    Along a path of the other covariates, `path` is the share of each of its years.
    """

    points: Points
    share: Float[Array, " cells"]
    path: Float[Array, " years"] | None = None


@dataclass(frozen=True)
class Links(Response):
    """From predictors to a family's parameters. Rates have a log link, and scales have `link`.

    For peaks, `loc` moves the whole process up or down, and so changes both the rate and the
    sizes over a given threshold. A GPD is written in nu = scale (1 + xi).
    """

    family: Family
    names: tuple[str, ...]
    link: str = "log"

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        return self.family.shape_ranges() | ({"xi": (-0.99, 3.0)} if "nu" in self.names else {})

    def climate(
        self, eta: Params, threshold: Elementwise, drift: Elementwise
    ) -> tuple[Array, Array, Array]:
        """The parameters along a last axis, the log of the rate, and whether the shapes are in range."""
        ranges = self.ranges
        shapes = [
            jnp.where(eta[k] < a, a, jnp.where(eta[k] > b, b, eta[k]))
            for k, (a, b) in ranges.items()
        ]
        valid = (
            sum(jnp.abs(x - eta[name]) for x, name in zip(shapes, ranges, strict=True)) + 0 * drift
            == 0
        )
        scale = eta["nu"] if "nu" in eta else eta["scale"]
        if self.link == "log":
            scale = jnp.exp(scale)
        else:
            valid &= scale > 0
            # Away from the data, nothing keeps a curve above zero.
            scale = jnp.maximum(scale, jnp.finfo(scale.dtype).eps)
        if "nu" in eta:
            scale /= 1 + shapes[0]
        if not self.family.uses_threshold:
            return (
                jnp.stack([eta["loc"], scale, *shapes, *[0 * scale] * (not shapes)], -1),
                0 * scale,
                valid,
            )
        log_rate = eta["rate"]
        if "loc" in eta:
            z, xi = (drift - eta["loc"]) / scale, shapes[0] if shapes else 0 * scale
            inside = xi * z > -1
            moved = log_rate - GPD.reduce(jnp.where(inside, z, 0), xi)
            log_rate = jnp.where(inside, moved, jnp.where(z > 0, _NO_EVENTS, 80.0))
            scale = scale * jnp.where(inside, 1 + xi * z, 1)
        loc = threshold + drift + 0 * scale
        return jnp.stack([loc, scale, *shapes, *[0 * scale] * (not shapes)], -1), log_rate, valid


def _expand(
    function: Callable[[Params], Scalar],
    params: Params,
    columns: dict[str, Array],
    names: tuple[str, ...],
) -> Quadratic:
    """For a sum of terms that each depend on one point's predictors, so that autodiff is elementwise."""
    eta = _predictors(params, columns)
    (value, slopes), along = jax.linearize(jax.value_and_grad(function), eta)
    rows: list[list[Array]] = []
    for i, name in enumerate(names):
        bends = along({key: jnp.full_like(x, key == name) for key, x in eta.items()})[1]
        later = [(columns[name] * bends[other][None]) @ columns[other].T for other in names[i:]]
        rows.append([row[i].T for row in rows] + later)
    return Quadratic(
        value, jnp.concatenate([columns[name] @ slopes[name] for name in names]), jnp.block(rows)
    )


def _predictors(params: Params, columns: dict[str, Array]) -> Params:
    return {name: params[name] @ x for name, x in columns.items()}


@dataclass(frozen=True, eq=False)
class Linked(Model):
    """What is common to models whose parameters are linear in columns of covariates."""

    blocks: tuple[int, ...]
    # For each predictor, about how many basis functions lie along each covariate.
    resolutions: tuple[tuple[tuple[str, int], ...], ...]

    @property
    def _varies(self) -> bool:
        return True

    @property
    def smooth_blocks(self) -> tuple[int, ...]:
        return self.blocks if max(self.blocks) >= 0 else ()

    def parts(self, data: Sample) -> list[tuple[Callable[[Params], Scalar], dict[str, Array]]]:
        """The terms of the log-likelihood, each a function of predictors at its own points."""
        raise NotImplementedError

    def log_likelihood(self, params: Params, data: Sample) -> Scalar:
        return jnp.stack([part(_predictors(params, x)) for part, x in self.parts(data)]).sum()

    def expansion(self, params: Params, data: Sample) -> Quadratic:
        each = [_expand(part, params, x, tuple(params)) for part, x in self.parts(data)]
        return jax.tree.map(lambda *x: sum(x), *each)


@dataclass(frozen=True, eq=False)
class QuantileCurve(Linked):
    """Quantile regression, with the check loss rounded and scaled to act as a log-likelihood."""

    probability: float

    def _layout(self, data: Sample) -> Layout:
        return Layout((("threshold", (len(self.blocks),)),))

    def least_size(self, parameters: int) -> int:
        return 15

    def _level(self, data: Sample) -> tuple[Scalar, Scalar]:
        level = data.values[(self.probability * (data.n - 1)).astype(int)]
        return level, data.total(jnp.maximum(data.filled - level, 0)) / (
            (1 - self.probability) * data.n
        )

    def start(self, data: Sample) -> Params:
        return {
            "threshold": jnp.zeros(len(self.blocks), data.n.dtype).at[0].set(self._level(data)[0])
        }

    def parts(self, data: Sample) -> list[tuple[Callable[[Params], Scalar], dict[str, Array]]]:
        unit, p = self._level(data)[1], self.probability

        def score(eta: Params) -> Scalar:
            over = (data.filled - eta["threshold"]) / unit
            return data.total((1 - p) * over - 0.15 * jax.nn.softplus(over / 0.15)) / p

        return [(score, {"threshold": data.covariates.threshold})]


@dataclass(frozen=True, eq=False)
class Process(Linked):
    """Yearly maxima, or a Poisson process of peaks, whose parameters are linear in columns.

    For peaks the log-likelihood leaves out that of the plain count, so that with no terms it is
    the stationary family's.

    Attributes:
        nodes: the points over which the rate is summed.
        held: 1 for each coefficient that is held at zero.
        slopes: the matrix from a drift to the coefficients of `loc` that match it.
        prior: of a constant xi.
        periods: those of the covariates that the cells run over.
        rate_is_known: the rate is not estimated, and each site's context holds it.
    """

    family: Family
    names: tuple[str, ...]
    nodes: Points
    held: dict[str, Numeric]
    slopes: Numeric
    prior: dict[str, Any] = field(default_factory=dict)
    shrinkage: tuple[float, ...] = ()
    link: str = "log"
    periods: tuple[tuple[str, float], ...] = ()
    rate_is_known: bool = False

    def __post_init__(self) -> None:
        vars(self).update(name=self.family.name, uses_threshold=self.family.uses_threshold)

    @property
    def _family(self) -> Family:
        return self.family

    @property
    def _priors(self) -> dict[str, Any]:
        return self.prior

    @property
    def _models_the_rate(self) -> bool:
        return self.family.uses_threshold

    def _without_prior(self) -> Model:
        return self._replace(prior={})

    def _layout(self, data: Sample) -> Layout:
        return Layout(tuple((name, np.shape(self.held[name])) for name in self.names))

    @property
    def links(self) -> Links:
        return Links(self.family, self.names, self.link)

    @property
    def estimates_rate(self) -> bool:
        return self.family.uses_threshold and not self.rate_is_known

    def curve_units(self, data: Sample) -> Numeric:
        names = np.repeat(self.names, [len(self.held[name]) for name in self.names])
        unlogged = ("loc",) if self.link == "log" else ("loc", "scale", "nu")
        in_units = [names[self.blocks.index(i)] in unlogged for i in range(len(self.shrinkage))]
        return jnp.where(np.array(in_units), jnp.nanstd(data.values), 1)

    def least_size(self, parameters: int) -> int:
        return max(self.blocks.count(-1) + 4, 15 if self.smooth_blocks else 0)

    def start(self, data: Sample) -> Params:
        found = {name: jnp.zeros_like(self.held[name]) for name in self.names}
        if not self.family.uses_threshold:
            # The moments are taken about the least-squares fit of the location's unpenalised terms.
            free = (np.array(self.blocks[: len(found["loc"])]) < 0) * (1 - self.held["loc"])
            columns = data.covariates.predictors["loc"] * free[:, None] * data.present[None]
            found["loc"] = invert_near(columns @ columns.T, free > 0)[0] @ (columns @ data.filled)
            data = data._replace(values=data.values - found["loc"] @ columns)
        else:
            data = data._replace(
                values=data.values - data.context.threshold @ data.covariates.threshold
            )
            if self.estimates_rate:
                found["rate"] = found["rate"].at[0].set(jnp.log(data.rate))
            if "loc" in found:
                found["loc"] = self.slopes @ data.context.drift * (1 - self.held["loc"])
        plain = plain_start(self.family, data)
        for name, prior in self.prior.items():
            plain[name] = start_within(prior, plain[name])
            held = scale_to_hold(data, plain)
            plain["scale"] = jnp.maximum(plain["scale"], 2 * held)
        if self.link == "log":
            plain["scale"] = jnp.log(plain["scale"])
        if "nu" in found:
            plain["nu"] = plain.pop("scale")
        for name, x in plain.items():
            found[name] = found[name].at[0].add(x)
        return found

    def bounds(self, start: Params) -> tuple[Params, Params]:
        def end(name: str, side: int) -> Array:
            constant = self.links.ranges.get(name) if len(start[name]) == 1 else None
            return jnp.where(self.held[name] > 0, 0, (constant or (-np.inf, np.inf))[side]).astype(
                start[name].dtype
            )

        return within_priors(self.prior, *({name: end(name, i) for name in start} for i in (0, 1)))

    def log_prior(self, params: Params) -> Scalar | float:
        return sum((log_density_of(x, params[name][0]) for name, x in self.prior.items()), 0.0)

    def _climate(self, eta: Params, data: Sample, points: Points) -> tuple[Array, Array, Array]:
        site = data.context
        return self.links.climate(
            eta, data.threshold + site.threshold @ points.threshold, site.drift @ points.drift
        )

    def climate(self, params: Params, data: Sample, points: Points) -> Climate:
        theta, log_rate, _ = self._climate(_predictors(params, points.predictors), data, points)
        return Climate(theta, jnp.exp(log_rate))

    def parts(self, data: Sample) -> list[tuple[Callable[[Params], Scalar], dict[str, Array]]]:
        own, nodes, site = data.covariates, self.nodes, data.context

        def sizes(eta: Params) -> Scalar:
            theta, log_rate, valid = self._climate(eta, data, own)
            terms = self.family.from_theta(theta).log_density(data.filled + site.drift @ own.drift)
            return data.total(jnp.where(valid, terms + log_rate, -jnp.inf))

        def count(eta: Params) -> Scalar:
            expected = data.years * site.watched @ jnp.exp(self._climate(eta, data, nodes)[1])
            return data.n * (1 - jnp.log(data.rate)) - expected

        if self.estimates_rate:
            return [(sizes, own.predictors), (count, nodes.predictors)]
        return [(sizes, own.predictors)]

    def residuals(self, params: Params, data: Sample) -> Float[Array, " width"]:
        theta = self.climate(params, data, data.covariates).theta
        values = data.filled + data.context.drift @ data.covariates.drift
        return -self.family.from_theta(theta).log_survival(values)

    def weights(self, data: Sample, at: Place) -> Float[Array, " points"]:
        site, points = data.context, at.points.drift.shape[1]
        others = site.marginal if points > len(at.share) else jnp.ones(1, data.n.dtype)
        others = others if at.path is None else at.path
        return jnp.outer(at.share * site.in_season / len(at.share), others).ravel()

    def exceedance_rate(self, params: Params, data: Sample, x: Scalar, at: Any) -> Scalar:
        return self._tabulated_rate(self._tabulate(params, data, at), data, x, at)

    def _tabulate(self, params: Params, data: Sample, at: Place) -> Climate:
        return self.climate(params, data, at.points)

    def _tabulated_rate(self, table: Climate, data: Sample, x: Scalar, at: Place) -> Scalar:
        hazard = table.hazard(self.family, x) @ self.weights(data, at)
        return hazard if self.family.uses_threshold else -jnp.expm1(-hazard)

    def return_level(self, params: Params, data: Sample, period: Scalar, at: Any) -> Scalar:
        climate, weights, family = (
            self.climate(params, data, at.points),
            self.weights(data, at),
            self.family,
        )
        if len(weights) == 1:
            return family.from_theta(climate.theta[0]).return_level(
                period, climate.events @ weights
            )
        wanted = 1 / period if family.uses_threshold else -jnp.log1p(-1 / period)
        level = differentiable_root(
            lambda given, x: jnp.log(given[0].hazard(family, x) @ given[1]),
            (climate, weights / wanted),
            *climate.typical(weights),
        )
        return jnp.where(climate.events @ weights > wanted * family.uses_threshold, level, jnp.nan)

    def simulate(self, params: Params, data: Sample, key: Array) -> Sample:
        """Maxima keep their covariates. Peaks draw theirs anew, since the rate decides them."""
        for_places, for_sizes = jax.random.split(key)
        points = data.covariates
        if self.family.uses_threshold:
            chances = self.climate(params, data, self.nodes).events * data.context.watched
            if self.rate_is_known:
                chances *= jnp.repeat(data.context.in_season, len(data.context.marginal))
            picks = jax.random.choice(
                for_places, len(chances), data.values.shape, p=chances / chances.sum()
            )
            points = jax.tree.map(lambda x: x[..., picks], self.nodes)
        values = self.family.from_theta(self.climate(params, data, points).theta).sample(for_sizes)
        values = jnp.where(data.present, values - data.context.drift @ points.drift, jnp.nan)
        return data._replace(values=values, covariates=points)
