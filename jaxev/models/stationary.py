"""A family whose parameters are the same for every extreme."""

from dataclasses import dataclass, field
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.distributions import Distribution, Family, Weibull3
from jaxev.extremes.sample import Sample, in_logs
from jaxev.kernels.likelihood import log_likelihood
from jaxev.models.base import Model, Params
from jaxev.models.density import Density
from jaxev.models.layout import Layout
from jaxev.models.priors import (
    check_prior,
    log_density_of,
    shape_bounds,
    start_within,
    support_of,
    within_priors,
)
from jaxev.numerics.precision import is_traced, namespace
from jaxev.numerics.types import AnyArray, Numeric, PyTree, Scalar


def plain_start(family: Family, data: Sample) -> Params:
    """By moments, at the shapes whose support holds any sample."""
    data = data if family.of_logs is None else in_logs(family, data)[0]
    mean, shapes = (
        data.mean(),
        {k: jnp.full_like(data.n, x) for k, x in family.plain_shapes().items()},
    )
    if not family.fits_location:
        return {"scale": mean - data.threshold, **shapes}
    scale = jnp.sqrt(6 * data.total((data.filled - mean) ** 2) / data.n) / np.pi
    if family is Weibull3:
        # Its loc is its lower bound.
        loc = data.filled.min() - scale
        return {"loc": loc, "scale": mean - loc, **shapes}
    return {"loc": mean - np.euler_gamma * scale, "scale": scale, **shapes}


def scale_to_hold(data: Sample, start: Params) -> Scalar:
    """A scale at which the support holds every value, at the start's xi."""
    origin: Numeric = start.get("loc", data.threshold)
    return 1.3 * (-start["xi"] * (data.filled - origin)).max()


@dataclass(frozen=True, eq=False)
class Stationary(Model):
    """The model of a family.

    Attributes:
        prior: NumPyro distributions by parameter name, in the data's own sign.
        sign: -1 for minima, since a prior on `loc` is then for the negative of the model's.
        shape_limits: the range of a posterior's shape, as cut to the support of its prior.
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
        is_plain = type(self) is Stationary and not self.family.has_several_shapes()
        return self.family if is_plain else None

    @property
    def _priors(self) -> dict[str, Any]:
        return self.prior

    @property
    def _models_the_rate(self) -> bool:
        return self.family.uses_threshold and self.family.fits_location

    def _layout(self, data: Sample) -> Layout:
        return Layout.of_scalars(self.family.parameter_names())

    def _distribution(self, params: Params, data: Sample) -> Distribution:
        return self.distribution(params, data)

    def _for_levels(self, data: Sample) -> Sample:
        return Sample(
            data.values[..., :1], data.n, data.threshold, data.years, context=data.context
        )

    def _with_prior(self, prior: dict[str, Any]) -> Model:
        prior = check_prior(self.family, prior)
        if is_traced([support_of(x) for x in prior.values()]):
            return self._replace(prior=prior)
        return self._replace(prior=prior, shape_limits=shape_bounds(self.family, prior))

    def _without_prior(self) -> Model:
        return self._replace(prior={}, sign=1, shape_limits=None)

    def _for_minima(self) -> Model:
        family: Any = self.family
        if family.of_logs is not None:
            family = family.for_minima()
        # Only a prior needs the sign, and without it maxima and minima share their compilations.
        return self._replace(family=family, sign=-1 if self.prior else 1)

    def density(self, data: Sample) -> Density:
        """Return one sample's posterior, for a family with one shape."""
        anchored = not {"loc", "scale"} & set(self.prior)
        shapes = self.shape_limits or shape_bounds(self.family, self.prior)
        return Density(data, self.prior, self.family, shapes, anchored, self.sign)

    def theta(self, params: Params, data: Sample) -> Float[AnyArray, "... 3"]:
        """Return all of the family's parameters as its kernels take them, with any that are fixed."""
        xp = namespace(params, data)
        given = {"loc": data.threshold} | params
        fields = [given[name] for name in self.family.field_names() if name in given]
        if len(fields) < 3:
            fields.append(xp.zeros_like(fields[1]))
        return xp.stack(xp.broadcast_arrays(*fields), axis=-1)

    def log_posterior(self, params: Params, data: Sample) -> Scalar:
        if self._tuned_family is None:
            return super().log_posterior(params, data)
        density = self.density(data)
        return density.log_value(density.frame.enter_theta(self.theta(params, data)))

    def residuals(self, params: Params, data: Sample) -> Float[Array, " width"]:
        return (
            -self.distribution(params, data).observation(data.threshold).log_survival(data.filled)
        )

    def distribution(self, params: Params, data: Sample) -> Distribution:
        return self.family(**({"loc": data.threshold} | params))

    def start(self, data: Sample) -> Params:
        start = plain_start(self.family, data)
        for name, prior in self.prior.items():
            sign = self.sign if name == "loc" else 1
            start[name] = sign * start_within(prior, sign * start[name])
        if "xi" in self.prior:
            start["scale"] = jnp.maximum(start["scale"], scale_to_hold(data, start))
        return start

    def bounds(self, start: Params) -> tuple[Params, Params]:
        return within_priors(self.prior, *super().bounds(start))

    def log_likelihood(self, params: Params, data: Sample) -> Scalar:
        return log_likelihood(self.family, self.distribution(params, data).theta, data)

    def log_prior(self, params: Params) -> Scalar | float:
        total: Any = 0.0
        for name, prior in self.prior.items():
            total += log_density_of(prior, params[name] * (self.sign if name == "loc" else 1))
            total += jnp.log(params[name]) if self.ranges.get(name) == (0, np.inf) else 0
        return total

    def exceedance_rate(self, params: Params, data: Sample, x: Scalar, at: PyTree) -> Scalar:
        return self.distribution(params, data).events_over(x, data.rate)

    def return_level(self, params: Params, data: Sample, period: Scalar, at: PyTree) -> Scalar:
        level = self.distribution(params, data).return_level(period, data.rate)
        return jnp.where(period * data.rate <= 1, jnp.nan, level)

    def simulate(self, params: Params, data: Sample, key: Array) -> Sample:
        one_value = self.distribution(params, data).observation(data.threshold)
        values = one_value.sample(key, len(data.values))
        return Sample(jnp.where(data.present, values, jnp.nan), data.n, data.threshold, data.years)

    def summary(self, params: Params, data: Sample, sign: int) -> dict[str, Numeric]:
        """Return `loc`, `scale`, the tail index `xi`, and any shape of another name."""
        shapes = {
            name: params[name][()] for name in self.family.field_names()[2:] if name in params
        }
        scale = params["scale"][()]
        only_shape = next(iter(shapes.values())) if len(shapes) == 1 else 0 * scale
        loc = params.get("loc", data.threshold)
        return {
            "loc": sign * loc,
            "scale": scale,
            "xi": self.family.tail_index(only_shape),
        } | shapes
