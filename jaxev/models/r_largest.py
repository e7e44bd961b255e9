"""The r largest values of each year (Smith 1986), in the parameters of the yearly maximum's GEV."""

from collections.abc import Mapping
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxev.distributions import GEV
from jaxev.extremes.sample import Sample
from jaxev.models.base import At, Model, Params
from jaxev.models.sectors import Sector
from jaxev.numerics.checks import require_broadcast
from jaxev.numerics.orientation import Orientation
from jaxev.numerics.precision import as_numbers, namespace
from jaxev.numerics.types import Numeric, PyTree, Scalar

# The name of a covariate that is 1 at the smallest value of each year, and otherwise 0.
_IS_SMALLEST = "least of its year"


@dataclass(frozen=True, eq=False)
class RLargest(Model):
    """Each value is a point of a Poisson process, observed down to the smallest value of its year.

    Attributes:
        lines: The covariates in which `loc` is linear.
    """

    lines: tuple[str, ...] = ()
    name = "r-largest"
    ranges = {"scale": (0.0, np.inf), "xi": GEV.shape_range}  # noqa: RUF012
    independent = False

    def __post_init__(self) -> None:
        vars(self).update(covariates=(_IS_SMALLEST, *self.lines))

    @property
    def _has_tail_index(self) -> bool:
        return True

    def _gev(self, params: Params, at: PyTree) -> GEV:
        """Return the distribution of the yearly maximum at these covariates."""
        trend = sum(params[f"loc: {name}"] * at[name] for name in self.lines)
        return GEV(params["loc"] + trend, params["scale"], params["xi"])

    def start(self, data: Sample) -> Params:
        is_smallest = data.covariates[_IS_SMALLEST]
        years = data.total(is_smallest)
        mean_smallest = data.total(is_smallest * data.filled) / years
        scale = jnp.sqrt(data.total((data.filled - data.mean()) ** 2) / data.n)
        # In a Gumbel process, r values a year exceed loc - scale log(r).
        loc = mean_smallest + scale * jnp.log(data.n / years)
        slopes = {f"loc: {name}": 0 * scale for name in self.lines}
        return {"loc": loc, "scale": scale, "xi": 0 * scale, **slopes}

    def log_likelihood(self, params: Params, data: Sample) -> Scalar:
        gev = self._gev(params, data.covariates)
        variate, inside = gev.locate(data.filled)
        log_intensity = -jnp.log(gev.scale) - (1 + gev.xi) * variate
        expected_count = data.covariates[_IS_SMALLEST] * jnp.exp(-variate)
        return data.total(jnp.where(inside, log_intensity - expected_count, -jnp.inf))

    def exceedance_rate(self, params: Params, data: Sample, x: Scalar, at: PyTree) -> Scalar:
        return self._gev(params, at).survival(x)

    def return_level(self, params: Params, data: Sample, period: Scalar, at: PyTree) -> Scalar:
        return self._gev(params, at).return_level(period)

    def simulate(self, params: Params, data: Sample, key: Array) -> Sample:
        raise ValueError("the values of a year are not independent, so r-largest is not simulated")

    def residuals(self, params: Params, data: Sample) -> Numeric:
        raise ValueError("the values of a year are not independent, so r-largest has no residuals")

    def place(self, at: At, sector: Sector | None = None) -> PyTree:
        return super().place({_IS_SMALLEST: 0.0, **(at or {})})

    def summary(self, params: dict[str, Numeric], data: Sample, sign: int) -> dict[str, Numeric]:
        reported = {}
        for name, value in params.items():
            factor = sign if name.startswith("loc") else 1
            reported[name] = value * factor
        return reported


def as_points(
    values: Numeric, covariates: Mapping[str, Numeric] | None, minima: bool
) -> tuple[Numeric, RLargest, dict[str, Numeric]]:
    """Flatten a table of the r largest values of each year into one sample.

    Args:
        values: With shape (..., years, r), and NaN where a year has fewer.
        covariates: Each year's covariates, which broadcast to (..., years).
        minima: Whether the values are the r smallest.

    Returns:
        The values with shape (..., years * r), the model, and its covariates in that shape.
    """
    values = as_numbers(values)
    covariates = covariates or {}
    if values.ndim < 2:
        raise ValueError(
            f"r-largest needs a row for each year, of shape (..., years, r), not {values.shape}"
        )
    xp = namespace(values)
    upper_tail = xp.where(xp.isnan(values), np.inf, Orientation(minima).sign * values)
    is_smallest = upper_tail.argmin(-1)[..., None] == np.arange(values.shape[-1])
    at_each_value = {_IS_SMALLEST: 1.0 * is_smallest}
    for name, covariate in covariates.items():
        yearly = as_numbers(covariate, name)
        require_broadcast(f"covariate {name!r}", yearly, values.shape[:-1])
        at_each_value[name] = xp.broadcast_to(yearly[..., None], values.shape)

    flat_shape = (*values.shape[:-2], -1)
    flat_covariates = {name: x.reshape(flat_shape) for name, x in at_each_value.items()}
    return values.reshape(flat_shape), RLargest(tuple(covariates)), flat_covariates
