"""The r largest values of each year (Smith 1986), in the parameters of the yearly maximum's GEV."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxev.distributions import GEV
from jaxev.extremes.sample import Sample
from jaxev.models.base import Model, Params
from jaxev.numerics.checks import require_broadcast
from jaxev.numerics.orientation import Orientation
from jaxev.numerics.precision import as_numbers, namespace
from jaxev.numerics.types import Numeric, PyTree, Scalar

LAST = "least of its year"


@dataclass(frozen=True, eq=False)
class RLargest(Model):
    """Each value is a point of a Poisson process, which is seen down to the least of its year.

    `loc` is linear in the covariates that `lines` names.
    """

    lines: tuple[str, ...] = ()
    name = "r-largest"
    ranges = {"scale": (0.0, np.inf), "xi": GEV.shape_range}  # noqa: RUF012
    independent = False

    def __post_init__(self) -> None:
        vars(self).update(covariates=(LAST, *self.lines))

    def _gev(self, params: Params, at: PyTree) -> GEV:
        loc = params["loc"] + sum(params[f"loc: {name}"] * at[name] for name in self.lines)
        return GEV(loc, params["scale"], params["xi"])

    def start(self, data: Sample) -> Params:
        last, x = data.covariates[LAST], data.filled
        floor, years = data.total(last * x) / data.total(last), data.total(last)
        scale = jnp.sqrt(data.total((x - data.mean()) ** 2) / data.n)
        slopes = {f"loc: {name}": 0 * scale for name in self.lines}
        return {
            "loc": floor + scale * jnp.log(data.n / years),
            "scale": scale,
            "xi": 0 * scale,
        } | slopes

    def log_likelihood(self, params: Params, data: Sample) -> Scalar:
        gev = self._gev(params, data.covariates)
        t, inside = gev.locate(data.filled)
        terms = -jnp.log(gev.scale) - (1 + gev.xi) * t - data.covariates[LAST] * jnp.exp(-t)
        return data.total(jnp.where(inside, terms, -jnp.inf))

    def exceedance_rate(self, params: Params, data: Sample, x: Scalar, at: PyTree) -> Scalar:
        return self._gev(params, at).survival(x)

    def return_level(self, params: Params, data: Sample, period: Scalar, at: PyTree) -> Scalar:
        return self._gev(params, at).return_level(period)

    def simulate(self, params: Params, data: Sample, key: Any) -> Sample:
        raise ValueError("the values of a year are not independent, so r-largest is not simulated")

    def residuals(self, params: Params, data: Sample) -> Numeric:
        raise ValueError("the values of a year are not independent, so r-largest has no residuals")

    def place(self, at: Mapping[str, float] | None, sector: Any = None) -> PyTree:
        return super().place({LAST: 0.0, **(at or {})})

    def summary(self, params: dict[str, Numeric], data: Sample, sign: int) -> dict[str, Numeric]:
        return {name: x * (sign if name.startswith("loc") else 1) for name, x in params.items()}


def as_points(
    values: Numeric, covariates: Mapping[str, Numeric] | None, minima: bool
) -> tuple[Numeric, RLargest, dict[str, Numeric]]:
    """From shape (..., years, r), and each year's covariates: flat values, the model, and its own."""
    values = as_numbers(values)
    sign = Orientation(minima).sign
    if values.ndim < 2:
        raise ValueError(
            f"r-largest needs a row for each year, of shape (..., years, r), not {values.shape}"
        )
    xp, flat = namespace(values), (*values.shape[:-2], -1)
    upper = xp.where(xp.isnan(values), np.inf, sign * values)
    own = {LAST: 1.0 * (upper.argmin(-1)[..., None] == np.arange(values.shape[-1]))}
    for name, x in (covariates or {}).items():
        require_broadcast(f"covariate {name!r}", x := as_numbers(x, name), values.shape[:-1])
        own[name] = xp.broadcast_to(x[..., None], values.shape)
    return (
        values.reshape(flat),
        RLargest(tuple(covariates or ())),
        {k: x.reshape(flat) for k, x in own.items()},
    )
