"""A family whose parameters are the same for every extreme."""

from dataclasses import dataclass, field
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxev.distributions import Distribution, Family, Weibull3
from jaxev.extremes.sample import Sample, in_logs
from jaxev.models.base import Model, Params
from jaxev.models.likelihood import log_likelihood
from jaxev.models.priors import log_density_of, start_within, within_priors
from jaxev.numerics.types import Numeric, PyTree, Scalar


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
    """`prior` holds NumPyro distributions by parameter name, for values multiplied by `sign`."""

    family: Family
    prior: dict[str, Any] = field(default_factory=dict)
    sign: int = 1

    def __post_init__(self) -> None:
        vars(self).update(name=self.family.name, uses_threshold=self.family.uses_threshold)

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:  # type: ignore[override]
        return {"scale": (0.0, np.inf), **self.family.shape_ranges()}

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
        return self.distribution(params, data).return_level(period, data.rate)

    def simulate(self, params: Params, data: Sample, key: Array) -> Sample:
        values = self.distribution(params, data).sample(key, len(data.values))
        return Sample(jnp.where(data.present, values, jnp.nan), data.n, data.threshold, data.years)

    def summary(self, params: dict[str, Numeric], data: Sample, sign: int) -> dict[str, Numeric]:
        first = {
            "loc": sign * ({"loc": data.threshold} | params)["loc"],
            "scale": params["scale"],
            "xi": 0 * params["scale"],
        }
        return first | {name: x for name, x in params.items() if name != "loc"}
