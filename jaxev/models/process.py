"""A regression as arrays: the model that is compiled in place of a `Regression`."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.distributions import Family
from jaxev.extremes.sample import Sample
from jaxev.models.base import UNBOUNDED, Model, Params, has_tail_index
from jaxev.models.climate import Climate
from jaxev.models.layout import Layout
from jaxev.models.linked import (
    Columns,
    LikelihoodTerm,
    Linked,
    combine_columns,
    linear_predictors,
    weighted_products,
    weighted_sums,
    with_constant_intercept,
    without_padding,
)
from jaxev.models.links import Links, LocalParameters, NamedPredictors
from jaxev.models.priors import PriorDistribution, log_density_of, start_within, within_priors
from jaxev.models.stationary import feasible_scale, moment_start
from jaxev.numerics.ascent import invert_near
from jaxev.numerics.pointwise import PointwiseQuadratic
from jaxev.numerics.roots import differentiable_root
from jaxev.numerics.types import Numeric, Scalar

# The fewest values to which a penalised curve is fitted.
_MIN_SIZE_FOR_CURVES = 15
# The width over which the corner of the check loss is rounded, in mean excesses.
_CORNER_WIDTH = 0.15


class Points(NamedTuple):
    """A regression's design at some values of its covariates.

    Attributes:
        predictors: The columns of each linear predictor.
        threshold: The columns of a smooth threshold.
        drift: Each covariate that is not periodic, less the middle of its span.
        values: The covariates themselves.
    """

    predictors: Columns
    threshold: Float[Array, "k points"]
    drift: Float[Array, "k points"]
    values: dict[str, Float[Array, " points"]]


class SiteContext(NamedTuple):
    """The arrays that a regression keeps for one sample, as its `context`.

    Attributes:
        threshold: The coefficients of the smooth threshold's rise over the constant one.
        drift: The slopes that were subtracted from the values before the threshold was applied.
        watched: Each node's fraction of the observed time.
        in_season: The factor on each cell's rate in the levels: 1 or 0, or the rate itself where
            that is known.
        marginal: The fraction of the record at each value of the covariates that are not periodic.
    """

    threshold: Float[Array, " k"]
    drift: Float[Array, " k"]
    watched: Float[Array, " nodes"]
    in_season: Float[Array, " cells"]
    marginal: Float[Array, " values"]


class Place(NamedTuple):
    """The covariates at which a level is wanted, in the form that `Process` takes as `at`.

    Attributes:
        points: The design in every cell, at each value of the covariates that are not periodic.
        share: The fraction of each cell that lies in the sector.
        path: Along a path of those covariates, the weight of each of its years.
    """

    points: Points
    share: Float[Array, " cells"]
    path: Float[Array, " years"] | None = None


@dataclass(frozen=True, eq=False)
class QuantileCurve(Linked):
    """Quantile regression, with the check loss rounded and scaled to act as a log-likelihood."""

    probability: float

    def _layout(self, data: Sample) -> Layout:
        return Layout((("threshold", (len(self.blocks),)),))

    def least_size(self, parameters: int) -> int:
        return _MIN_SIZE_FOR_CURVES

    def _constant_fit(self, data: Sample) -> tuple[Scalar, Scalar]:
        """Return the sample's own quantile, and the mean excess over it."""
        rank = (self.probability * (data.n - 1)).astype(int)
        quantile = data.values[rank]
        total_excess = data.total(jnp.maximum(data.filled - quantile, 0))
        return quantile, total_excess / ((1 - self.probability) * data.n)

    def start(self, data: Sample) -> Params:
        quantile, _ = self._constant_fit(data)
        coefficients = jnp.zeros(len(self.blocks), data.n.dtype)
        return {"threshold": coefficients.at[0].set(quantile)}

    def likelihood_terms(self, data: Sample) -> list[LikelihoodTerm]:
        _, mean_excess = self._constant_fit(data)
        p = self.probability

        def negative_loss(eta: NamedPredictors) -> Scalar:
            excess = (data.filled - eta["threshold"]) / mean_excess
            linear_part = (1 - p) * excess
            positive_part = _CORNER_WIDTH * jax.nn.softplus(excess / _CORNER_WIDTH)
            return data.total(linear_part - positive_part) / p

        return [LikelihoodTerm(negative_loss, {"threshold": data.covariates.threshold})]


@dataclass(frozen=True, eq=False)
class Process(Linked):
    """Yearly maxima, or a Poisson process of peaks, whose parameters are linear in columns.

    For peaks the log-likelihood leaves out that of the plain count, so that with no terms it is
    the stationary family's. A sample's `covariates` are `Points`, and its `context` is a `SiteContext`.

    Attributes:
        family: The family of one extreme.
        names: The names of the linear predictors, in the order of the coefficients.
        nodes: The points over which the rate is integrated.
        held: For each predictor, 1 for each coefficient that is fixed at zero.
        slopes: The matrix from a drift to the coefficients of `loc` that match it.
        prior: Any prior on a constant xi.
        shrinkage: As for any `Model`.
        link: The link of the scale, "log" or "identity".
        periods: The period of each covariate that the cells run over.
        rate_is_known: Whether each site's context holds the rate, which is then not estimated.
    """

    family: Family
    names: tuple[str, ...]
    nodes: Points
    held: dict[str, Numeric]
    slopes: Numeric
    prior: dict[str, PriorDistribution] = field(default_factory=dict)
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
    def _priors(self) -> dict[str, PriorDistribution]:
        return self.prior

    @property
    def _has_tail_index(self) -> bool:
        return has_tail_index(self.family) and np.shape(self.held["xi"])[-1] == 1

    @property
    def _models_the_rate(self) -> bool:
        return self.family.uses_threshold

    def _with_prior(self, prior: dict[str, PriorDistribution]) -> Model:
        return self._replace(prior=prior)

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
        sizes = [len(self.held[name]) for name in self.names]
        predictor_of_coefficient = np.repeat(self.names, sizes)
        in_data_units = ("loc",) if self.link == "log" else ("loc", "scale", "nu")
        has_units = []
        for block in range(len(self.shrinkage)):
            first_coefficient = self.blocks.index(block)
            has_units.append(predictor_of_coefficient[first_coefficient] in in_data_units)
        return jnp.where(np.array(has_units), jnp.nanstd(data.values), 1)

    def least_size(self, parameters: int) -> int:
        unpenalised_count = self.blocks.count(-1)
        if self.smooth_blocks:
            return max(unpenalised_count + 4, _MIN_SIZE_FOR_CURVES)
        return unpenalised_count + 4

    def start(self, data: Sample) -> Params:
        """Remove the threshold or a trend from the values, and fit the intercepts to the rest."""
        start = {name: jnp.zeros_like(self.held[name]) for name in self.names}
        if self.family.uses_threshold:
            trend = data.context.threshold @ data.covariates.threshold
            if self.estimates_rate:
                start["rate"] = start["rate"].at[0].set(jnp.log(data.rate))
            if "loc" in start:
                start["loc"] = self.slopes @ data.context.drift * (1 - self.held["loc"])
        else:
            start["loc"], trend = self._least_squares_location(data)
        detrended = data._replace(values=data.values - trend)
        for name, intercept in self._starting_intercepts(detrended).items():
            start[name] = start[name].at[0].add(intercept)
        return start

    def _least_squares_location(
        self, data: Sample
    ) -> tuple[Float[Array, " k"], Float[Array, " width"]]:
        """Fit the unpenalised terms of `loc`, and return its coefficients and fitted values."""
        is_unpenalised = np.array(self.blocks[: len(self.held["loc"])]) < 0
        is_free = is_unpenalised * (1 - self.held["loc"])
        columns = data.covariates.predictors["loc"] * is_free[:, None] * data.present[None]
        inverse = invert_near(weighted_products(columns, data.present, columns), is_free > 0)[0]
        coefficients = (inverse * weighted_sums(columns, data.filled)[None]).sum(1)
        return coefficients, combine_columns(coefficients, columns)

    def _starting_intercepts(self, detrended: Sample) -> dict[str, Scalar]:
        """Return a stationary fit by moments, on the scale of each link."""
        intercepts = moment_start(self.family, detrended)
        for name, prior in self.prior.items():
            intercepts[name] = start_within(prior, intercepts[name])
            safe_scale = 2 * feasible_scale(detrended, intercepts)
            intercepts["scale"] = jnp.maximum(intercepts["scale"], safe_scale)
        if self.link == "log":
            intercepts["scale"] = jnp.log(intercepts["scale"])
        if "nu" in self.names:
            intercepts["nu"] = intercepts.pop("scale")
        return intercepts

    def bounds(self, start: Params) -> tuple[Params, Params]:
        lower = {}
        upper = {}
        for name, coefficients in start.items():
            # The range of a shape bounds a coefficient only where the shape is constant.
            limits = UNBOUNDED
            if len(coefficients) == 1:
                limits = self.links.ranges.get(name, UNBOUNDED)
            is_fixed = self.held[name] > 0
            lower[name] = jnp.where(is_fixed, 0, limits[0]).astype(coefficients.dtype)
            upper[name] = jnp.where(is_fixed, 0, limits[1]).astype(coefficients.dtype)
        return within_priors(self.prior, lower, upper)

    def log_prior(self, params: Params) -> Scalar | float:
        total: Scalar | float = 0.0
        for name, prior in self.prior.items():
            total += log_density_of(prior, params[name][0])
        return total

    def _parameters_at(self, eta: NamedPredictors, data: Sample, points: Points) -> LocalParameters:
        site = data.context
        threshold = data.threshold + site.threshold @ points.threshold
        drift = site.drift @ points.drift
        return self.links.parameters(eta, threshold, drift)

    def climate(self, params: Params, data: Sample, points: Points) -> Climate:
        """Return the distribution and the rate of the extremes at each of these points."""
        eta = linear_predictors(params, points.predictors)
        local = self._parameters_at(eta, data, points)
        return Climate(local.theta, jnp.exp(local.log_rate))

    def likelihood_terms(self, data: Sample) -> list[LikelihoodTerm]:
        extremes = data.covariates
        site = data.context

        def log_intensities(eta: NamedPredictors) -> Scalar:
            local = self._parameters_at(eta, data, extremes)
            values = data.filled + site.drift @ extremes.drift
            log_densities = self.family.from_theta(local.theta).log_density(values)
            return data.total(jnp.where(local.valid, log_densities + local.log_rate, -jnp.inf))

        def count_term(eta: NamedPredictors) -> Scalar:
            years_at_nodes = data.years * site.watched
            rates = jnp.exp(self._parameters_at(eta, data, self.nodes).log_rate)
            expected_count = years_at_nodes @ rates
            # The first part cancels the log-likelihood of a constant rate at its maximum.
            return data.n * (1 - jnp.log(data.rate)) - expected_count

        def expansion(eta: NamedPredictors) -> PointwiseQuadratic:
            threshold = data.threshold + combine_columns(site.threshold, extremes.threshold)
            drift = combine_columns(site.drift, extremes.drift)
            return without_padding(self.links.expansion(eta, data.filled, threshold, drift), data)

        columns = jax.tree.map(with_constant_intercept, extremes.predictors)
        closed_form = expansion if self.links.has_expansion else None
        terms = [LikelihoodTerm(log_intensities, columns, closed_form)]
        if self.estimates_rate:
            terms.append(LikelihoodTerm(count_term, self.nodes.predictors))
        return terms

    def residuals(self, params: Params, data: Sample) -> Float[Array, " width"]:
        theta = self.climate(params, data, data.covariates).theta
        values = data.filled + data.context.drift @ data.covariates.drift
        return -self.family.from_theta(theta).log_survival(values)

    def weights(self, data: Sample, at: Place) -> Float[Array, " points"]:
        """Return the weight of each of a place's points in a yearly rate of exceedance."""
        site = data.context
        cell_count = len(at.share)
        point_count = at.points.drift.shape[1]
        # The weights within a cell, over the covariates that are not periodic.
        if at.path is not None:
            within_cell = at.path
        elif point_count > cell_count:
            within_cell = site.marginal
        else:
            within_cell = jnp.ones(1, data.n.dtype)
        cell_weights = at.share * site.in_season / cell_count
        return jnp.outer(cell_weights, within_cell).ravel()

    def exceedance_rate(self, params: Params, data: Sample, x: Scalar, at: Place) -> Scalar:
        return self._tabulated_rate(self._tabulate(params, data, at), data, x, at)

    def _tabulate(self, params: Params, data: Sample, at: Place) -> Climate:
        return self.climate(params, data, at.points)

    def _tabulated_rate(self, table: Climate, data: Sample, x: Scalar, at: Place) -> Scalar:
        hazard = table.hazard(self.family, x) @ self.weights(data, at)
        if self.family.uses_threshold:
            return hazard
        return -jnp.expm1(-hazard)

    def return_level(self, params: Params, data: Sample, period: Scalar, at: Place) -> Scalar:
        family = self.family
        climate = self.climate(params, data, at.points)
        weights = self.weights(data, at)
        if len(weights) == 1:
            distribution = family.from_theta(climate.theta[0])
            return distribution.return_level(period, climate.events @ weights)

        def log_hazard_ratio(arguments: tuple[Climate, Array], x: Scalar) -> Scalar:
            climate, weights_over_target = arguments
            return jnp.log(climate.hazard(family, x) @ weights_over_target)

        target_hazard = 1 / period if family.uses_threshold else -jnp.log1p(-1 / period)
        weights_over_target = weights / target_hazard
        centre, unit = climate.typical(weights)
        level = differentiable_root(log_hazard_ratio, (climate, weights_over_target), centre, unit)
        # Peaks must come more often than the level is exceeded. For maxima any rate over 0 will do.
        has_level = climate.events @ weights > target_hazard * family.uses_threshold
        return jnp.where(has_level, level, jnp.nan)

    def simulate(self, params: Params, data: Sample, key: Array) -> Sample:
        """Maxima keep their covariates. Peaks draw theirs anew, since the rate decides them."""
        covariate_key, value_key = jax.random.split(key)
        points = data.covariates
        if self.family.uses_threshold:
            points = self._draw_nodes(params, data, covariate_key)
        theta = self.climate(params, data, points).theta
        values = self.family.from_theta(theta).sample(value_key)
        values = jnp.where(data.present, values - data.context.drift @ points.drift, jnp.nan)
        return data._replace(values=values, covariates=points)

    def _draw_nodes(self, params: Params, data: Sample, key: Array) -> Points:
        """Draw a node for each peak, in proportion to the expected count there."""
        site = data.context
        counts = self.climate(params, data, self.nodes).events * site.watched
        if self.rate_is_known:
            counts *= jnp.repeat(site.in_season, len(site.marginal))
        indices = jax.random.choice(key, len(counts), data.values.shape, p=counts / counts.sum())
        return jax.tree.map(lambda array: array[..., indices], self.nodes)
