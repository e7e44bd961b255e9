"""A GEV whose location is linear in one covariate, for a whole batch of samples."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.distributions import GEV
from jaxev.extremes.sample import status_where
from jaxev.inference.anchors import shape_box
from jaxev.inference.mle import FULL_ITERATIONS
from jaxev.numerics.batching import append_axes, batch_map
from jaxev.numerics.newton import Maximum, Problem, maximise
from jaxev.numerics.roots import first_crossing
from jaxev.numerics.status import Status
from jaxev.numerics.types import Code, Flag, Numeric, Scalar

Row = Float[Array, " n"]
Parameters = Float[Array, "4"]  # loc where the covariate is zero, its slope, scale, xi
LEAST_SIZE = 8


class Trend(NamedTuple):
    parameters: Numeric
    loglik: Numeric
    status: Numeric


class _Scaled(NamedTuple):
    """A sample without its least-squares line, in units of its spread about that line."""

    y: Row
    x: Row
    line: Float[Array, "2"]
    units: Float[Array, "2"]

    @classmethod
    def of(cls, values: Row, covariate: Row) -> "_Scaled":
        x = jnp.where(jnp.isnan(values), jnp.nan, covariate)
        slope = jnp.nanmean((x - jnp.nanmean(x)) * values) / jnp.nanvar(x)
        line = jnp.stack([jnp.nanmean(values - slope * x), slope])
        y = values - line[0] - slope * x
        units = jnp.nanstd(y) / jnp.stack([1, jnp.nanstd(x)])
        return cls(y / units[0], jnp.nan_to_num(x) / jnp.nanstd(x), line, units)

    def leave(self, own: Parameters) -> Parameters:
        return jnp.append(
            self.line + self.units * own[:2], jnp.stack([self.units[0] * own[2], own[3]])
        )

    def enter(self, real: Parameters) -> Parameters:
        return jnp.append(
            (real[:2] - self.line) / self.units, jnp.stack([real[2] / self.units[0], real[3]])
        )

    def log_likelihood(self, own: Parameters) -> Scalar:
        terms = GEV(own[0] + own[1] * self.x, own[2], own[3]).log_density(self.y)
        return jnp.where(jnp.isnan(self.y), 0, terms).sum()

    def log_jacobian(self) -> Scalar:
        return (~jnp.isnan(self.y)).sum().astype(self.y.dtype) * jnp.log(self.units[0])


def _climb(data: _Scaled, near: Parameters, held: tuple[Scalar, Scalar] | None = None) -> Maximum:
    """The best fit, or the best whose quantile at the variate held[1] is held[0]."""

    def model(*point: Scalar) -> tuple[Scalar, Parameters]:
        loc, slope, xi = point[0], point[-2], point[-1]
        scale = jnp.exp(point[1] if held is None else point[0])
        if held is not None:
            loc = held[0] - scale * GEV.expand(held[1], xi)
        own = jnp.stack([loc, slope, scale, xi])
        return data.log_likelihood(own), own

    start = jnp.stack([near[0], jnp.log(near[2]), near[1], near[3]])
    if held is not None:
        # Keeping the location, where a scale allows it, keeps the bulk of the fit.
        scale = (held[0] - near[0]) / GEV.expand(held[1], near[3])
        start = start[1:].at[0].set(jnp.log(jnp.where((held[1] > 1) & (scale > 0), scale, near[2])))
    box = shape_box(start, GEV.shape_range)
    top = maximise(Problem(lambda _: model, start, box, start.at[-1].set(0), 4), FULL_ITERATIONS)
    # On xi = -1 the top is a corner, where the search creeps to a halt.
    cornered = ~top.converged & (top.point[-1] <= -0.999)
    return top._replace(
        theta=jnp.where(cornered, model(*top.point)[1].at[3].set(-1), top.theta),
        converged=top.converged | cornered,
    )


def _fit(values: Row, covariate: Row) -> Trend:
    data = _Scaled.of(values, covariate)
    top = _climb(data, jnp.array([-0.45, 0, 0.85, 0], values.dtype))
    inside = (top.theta[3] > GEV.shape_range[0]) & (top.theta[3] < GEV.shape_range[1])
    status = status_where(
        top.converged, status_where(inside, Status.OK, Status.BOUNDARY), Status.NOT_CONVERGED
    )
    status = status_where(
        data.units[0] > 1e3 * jnp.finfo(values.dtype).eps * jnp.nanstd(values),
        status,
        Status.DEGENERATE,
    )
    found = data.leave(top.theta), top.value - data.log_jacobian()
    parameters, loglik = (jnp.where(status <= int(Status.BOUNDARY), x, jnp.nan) for x in found)
    return Trend(parameters, loglik, status)


def _limit(
    fit: Trend, values: Row, covariate: Row, period: Scalar, critical: Scalar
) -> tuple[Scalar, Code]:
    """A profile limit where the covariate is zero; the upper one for a positive `critical`."""
    data, side = _Scaled.of(values, covariate), jnp.sign(critical)
    best, top = data.enter(fit.parameters), fit.loglik + data.log_jacobian()
    t = GEV.period_variate(period, period)

    def level(distance: Scalar) -> Scalar:
        return best[0] + best[2] * jnp.sinh(jnp.arcsinh(GEV.expand(t, best[3])) + side * distance)

    def excess(
        distance: Scalar, last: tuple[Parameters, Flag]
    ) -> tuple[Scalar, tuple[Parameters, Flag]]:
        held = _climb(data, last[0].at[3].max(-0.8), (level(distance), t))
        root = jnp.sqrt(2 * jnp.maximum(top - held.value, 0))
        return root - jnp.abs(critical), (
            jnp.where(held.converged, held.theta, last[0]),
            held.converged,
        )

    end = first_crossing(
        excess, -jnp.abs(critical), 0.15 + 0 * t, 50 + 0 * t, (best, jnp.array(True))
    )
    unbounded = end.exhausted | ((side > 0) & (end.carried[0][3] >= GEV.shape_range[1]))
    status = status_where(end.found & end.carried[1], Status.OK, Status.NOT_CONVERGED)
    limit = jnp.where(
        status == Status.OK, data.line[0] + data.units[0] * level(end.distance), jnp.nan
    )
    return jnp.where(unbounded, side * jnp.inf, limit), status_where(
        unbounded, Status.UNBOUNDED, status
    )


def fit_trend(
    values: Float[np.ndarray, "sites n"], covariate: Float[np.ndarray, "sites n"]
) -> Trend:
    """Maximum likelihood for each row. Values and their covariates are NaN together."""
    spreads = [np.fmax.reduce(x, 1) - np.fmin.reduce(x, 1) for x in (values, covariate)]
    status = np.where(
        np.isfinite(spreads).all(0) & np.greater(spreads, 0).all(0), Status.OK, Status.DEGENERATE
    )
    status = np.where((~np.isnan(values)).sum(1) < LEAST_SIZE, Status.TOO_FEW, status).astype(
        np.int32
    )
    blank = Trend(np.full((len(values), 4), np.nan), np.full(len(values), np.nan), status)
    return batch_map(
        _fit, (values, covariate), status.shape, where=status == Status.OK, otherwise=blank
    )


def trend_limits(
    fit: Trend, values: Numeric, covariate: Numeric, periods: Numeric, critical: float
) -> tuple[Numeric, Numeric]:
    """The limits and their statuses, each with shape (sites, periods, 2)."""
    shape = (len(values), len(periods), 2)
    rows = append_axes((fit, values, covariate), shape[:1], shape[1:])
    rows += (
        np.broadcast_to(periods[:, None], shape),
        np.broadcast_to([-critical, critical], shape),
    )
    return batch_map(_limit, rows, shape, where=rows[0].status <= Status.BOUNDARY)
