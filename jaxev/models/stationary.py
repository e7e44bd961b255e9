"""A family whose parameters are the same for every extreme."""

from dataclasses import dataclass, field
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.distributions import Distribution, Family, Weibull3
from jaxev.extremes.sample import Sample, in_logs
from jaxev.kernels.likelihood import log_likelihood
from jaxev.models.base import Model, Params, has_tail_index
from jaxev.models.density import Density
from jaxev.models.layout import Layout
from jaxev.models.priors import (
    check_prior,
    log_density_of,
    log_prior_of_levels,
    parameter_priors,
    shape_bounds,
    start_within,
    support_of,
    within_priors,
)
from jaxev.numerics.precision import is_traced, namespace
from jaxev.numerics.types import AnyArray, Numeric, PyTree, Scalar


def moment_start(family: Family, data: Sample) -> Params:
    """Return starting values by moments, at shapes whose support holds any sample."""
    if family.of_logs is not None:
        data, _ = in_logs(family, data)
    mean = data.mean()
    shapes = {name: jnp.full_like(data.n, shape) for name, shape in family.plain_shapes().items()}
    if not family.fits_location:
        return {"scale": mean - data.threshold, **shapes}
    sum_of_squares = data.total((data.filled - mean) ** 2)
    gumbel_scale = jnp.sqrt(6 * sum_of_squares / data.n) / np.pi
    if family is Weibull3:
        lower_bound = data.filled.min() - gumbel_scale
        return {"loc": lower_bound, "scale": mean - lower_bound, **shapes}
    return {"loc": mean - np.euler_gamma * gumbel_scale, "scale": gumbel_scale, **shapes}


def feasible_scale(data: Sample, start: Params) -> Scalar:
    """Return a scale at which the support holds every value with a margin, at the start's xi."""
    origin: Numeric = start.get("loc", data.threshold)
    smallest_scale = (-start["xi"] * (data.filled - origin)).max()
    return 1.3 * smallest_scale


@dataclass(frozen=True, eq=False)
class Stationary(Model):
    """Independent extremes from one member of a family.

    Attributes:
        family: The family of one extreme, or of the point process.
        prior: NumPyro distributions by parameter name, in the data's own sign.
        sign: -1 for minima, since a prior on `loc` is then for the negative of the model's.
        shape_limits: The range of a posterior's shape, as cut to the support of its prior.
    """

    family: Family
    prior: dict[str, Any] = field(default_factory=dict)
    sign: int = 1
    shape_limits: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        vars(self).update(name=self.family.name, uses_threshold=self.family.uses_threshold)

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:  # type: ignore[override]
        return {"scale": (0.0, np.inf), **self.family.shape_ranges()}

    @property
    def _family(self) -> Family:
        return self.family

    @property
    def _tuned_family(self) -> Family | None:
        if type(self) is not Stationary or self.family.has_several_shapes():
            return None
        return self.family

    @property
    def _priors(self) -> dict[str, Any]:
        return self.prior

    @property
    def _has_tail_index(self) -> bool:
        return has_tail_index(self.family)

    @property
    def _models_the_rate(self) -> bool:
        return self.family.uses_threshold and self.family.fits_location

    def _layout(self, data: Sample) -> Layout:
        return Layout.of_scalars(self.family.parameter_names())

    def _distribution(self, params: Params, data: Sample) -> Distribution:
        return self.distribution(params, data)

    def _for_levels(self, data: Sample) -> Sample:
        first_value = data.values[..., :1]
        return Sample(first_value, data.n, data.threshold, data.years, context=data.context)

    def _with_prior(self, prior: dict[str, Any]) -> Model:
        prior = check_prior(self.family, prior)
        supports = [support_of(distribution) for distribution in prior.values()]
        if is_traced(supports):
            return self._replace(prior=prior)
        return self._replace(prior=prior, shape_limits=shape_bounds(self.family, prior))

    def _without_prior(self) -> Model:
        return self._replace(prior={}, sign=1, shape_limits=None)

    def _for_minima(self) -> Model:
        family: Any = self.family
        if family.of_logs is not None:
            family = family.for_minima()
        # Only a prior needs the sign, and without it maxima and minima share their compilations.
        sign = -1 if self.prior else 1
        return self._replace(family=family, sign=sign)

    def _sign_of(self, parameter: str) -> int:
        """Return the factor from a parameter of the upper tail to the one that its prior is for."""
        return self.sign if parameter == "loc" else 1

    def density(self, data: Sample) -> Density:
        """Return one sample's posterior, for a family with one shape."""
        anchored = "loc" not in self.prior and "scale" not in self.prior
        shapes = self.shape_limits or shape_bounds(self.family, self.prior)
        return Density(data, self.prior, self.family, shapes, anchored, self.sign)

    def theta(self, params: Params, data: Sample) -> Float[AnyArray, "... 3"]:
        """Return (loc, scale, shape) along a last axis, including any that are fixed."""
        xp = namespace(params, data)
        params = {"loc": data.threshold} | params
        fields = [params[name] for name in self.family.field_names() if name in params]
        if len(fields) < 3:
            # The family has no shape.
            fields.append(xp.zeros_like(fields[1]))
        return xp.stack(xp.broadcast_arrays(*fields), axis=-1)

    def log_posterior(self, params: Params, data: Sample) -> Scalar:
        if self._tuned_family is None:
            return super().log_posterior(params, data)
        density = self.density(data)
        theta = density.frame.enter_theta(self.theta(params, data))
        return density.log_value(theta)

    def residuals(self, params: Params, data: Sample) -> Float[Array, " width"]:
        one_extreme = self.distribution(params, data).observation(data.threshold)
        return -one_extreme.log_survival(data.filled)

    def distribution(self, params: Params, data: Sample) -> Distribution:
        """Return the family's member. Where `loc` is not estimated, it is the threshold."""
        return self.family(**({"loc": data.threshold} | params))

    def start(self, data: Sample) -> Params:
        start = moment_start(self.family, data)
        for name, prior in parameter_priors(self.prior).items():
            sign = self._sign_of(name)
            start[name] = sign * start_within(prior, sign * start[name])
        if "xi" in self.prior:
            start["scale"] = jnp.maximum(start["scale"], feasible_scale(data, start))
        return start

    def bounds(self, start: Params) -> tuple[Params, Params]:
        lower, upper = super().bounds(start)
        return within_priors(self.prior, lower, upper)

    def log_likelihood(self, params: Params, data: Sample) -> Scalar:
        return log_likelihood(self.family, self.distribution(params, data).theta, data)

    def log_prior(self, params: Params) -> Scalar | float:
        total: Scalar | float = 0.0
        for name, prior in parameter_priors(self.prior).items():
            total += log_density_of(prior, params[name] * self._sign_of(name))
            # The density is that of the log of a positive parameter.
            is_positive = self.ranges.get(name) == (0, np.inf)
            log_jacobian = jnp.log(params[name]) if is_positive else 0
            total += log_jacobian
        return total

    def _log_prior_of_levels(self, params: Params, data: Sample) -> Scalar | float:
        return log_prior_of_levels(
            self.prior, self.distribution(params, data), data.rate, self.sign
        )

    def exceedance_rate(self, params: Params, data: Sample, x: Scalar, at: PyTree) -> Scalar:
        return self.distribution(params, data).events_over(x, data.rate)

    def return_level(self, params: Params, data: Sample, period: Scalar, at: PyTree) -> Scalar:
        level = self.distribution(params, data).return_level(period, data.rate)
        return jnp.where(period * data.rate <= 1, jnp.nan, level)

    def simulate(self, params: Params, data: Sample, key: Array) -> Sample:
        one_extreme = self.distribution(params, data).observation(data.threshold)
        values = one_extreme.sample(key, len(data.values))
        values = jnp.where(data.present, values, jnp.nan)
        return Sample(values, data.n, data.threshold, data.years)

    def summary(self, params: Params, data: Sample, sign: int) -> dict[str, Numeric]:
        """Return `loc`, `scale`, the tail index `xi`, and any shape of another name."""
        shape_names = self.family.field_names()[2:]
        shapes = {name: params[name][()] for name in shape_names if name in params}
        scale = params["scale"][()]
        if len(shapes) == 1:
            (shape,) = shapes.values()
        else:
            shape = 0 * scale
        loc = params.get("loc", data.threshold)
        return {"loc": sign * loc, "scale": scale, "xi": self.family.tail_index(shape), **shapes}
