"""Percentile, adjusted and studentised bootstraps (Caires 2007; Jonathan and Ewans 2007)."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.extremes.prepare import trim
from jaxev.extremes.sample import Sample, has_estimate, status_where
from jaxev.inference.fit_result import QUADRATURE_ELEMENTS, Fit
from jaxev.inference.information import covariance
from jaxev.inference.resampling import arrival_times, refit, resample
from jaxev.intervals.result import Limits
from jaxev.intervals.target import Target
from jaxev.numerics.batching import batch_map
from jaxev.numerics.checks import MOST_REPEATS, require_count
from jaxev.numerics.derivatives import unless_missing
from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric, Scalar, Theta


class Scheme(NamedTuple):
    """How resamples are made and fitted. Methods with the same scheme share their work."""

    parametric: bool
    studentised: bool = False


# Each method's scheme, and whether it moves the resampled parameters to centre on the estimate.
BOOTSTRAPS = {
    "bootstrap": (Scheme(parametric=False), False),
    "adjusted-bootstrap": (Scheme(parametric=False), True),
    "parametric-bootstrap": (Scheme(parametric=True), False),
    "adjusted-parametric-bootstrap": (Scheme(parametric=True), True),
    "studentised-bootstrap": (Scheme(parametric=False, studentised=True), False),
}


def require_resamples(resamples: int, level: float) -> None:
    """Each tail must hold a resample, or its limit is only the most extreme one drawn."""
    require_count(
        f"resamples, at level {level:g},",
        resamples,
        math.ceil(2 / (1 - level) - 1e-9),
        MOST_REPEATS,
    )


def tail_quantiles(
    draws: Float[Array, "resamples k"], level: Scalar
) -> tuple[Float[Array, "2 k"], Array]:
    """The (B + 1) p order statistics at both tails, and the number of draws that are missing."""
    found = jnp.isfinite(draws).sum(0).astype(draws.dtype)
    ordered = jnp.sort(jnp.where(jnp.isfinite(draws), draws, jnp.inf), axis=0)
    rank = jnp.stack([1 - level, 1 + level])[:, None] / 2 * (found[None] + 1) - 1
    rank = jnp.clip(rank, 0, found[None] - 1)
    below, above = (
        jnp.take_along_axis(ordered, f(rank).astype(jnp.int32), axis=0)
        for f in (jnp.floor, jnp.ceil)
    )
    # Limits from under half of the resamples would describe only the easy ones.
    ends = jnp.where(2 * found[None] > len(draws), below + (rank % 1) * (above - below), jnp.nan)
    return ends, (len(draws) - found).astype(jnp.int32)


def _limits(
    target: Target,
    scheme: Scheme,
    estimator: str,
    kind: str,
    theta: Theta,
    sample: Sample,
    periods: Float[Array, " k"],
    level: Scalar,
    arrivals: Float[Array, "resamples width+1"],
    key: Array,
) -> tuple[Limits, ...]:
    """For one sample, the plain limits, and then the adjusted ones unless it is studentised."""
    family, count = target.family, len(arrivals)
    years = jnp.broadcast_to(sample.years, count)
    if family.observation_family() is not family:
        events = jnp.maximum(jax.random.poisson(key, sample.n, (count,)), 1).astype(years.dtype)
        years = years * sample.n / events

    def standard_errors(at: Theta, data: Sample, periods: Array) -> Float[Array, " k"]:
        return target.standard_errors(at, covariance(family, kind, at, data), data.rate, periods)

    def replicate(times: Float[Array, " width+1"], length: Scalar) -> tuple[Theta, Array | None]:
        again = resample(family, theta if scheme.parametric else None, sample, times)
        again = again._replace(years=length)
        found = refit(family, estimator, again)
        if not scheme.studentised:
            return found, None
        return found, unless_missing(standard_errors, found, again, periods)

    def values(thetas: Float[Array, "resamples 3"]) -> Float[Array, "resamples k"]:
        exists = thetas[:, 1:2] > 0
        safe = jnp.where(exists, thetas, theta[None])
        found = jax.vmap(target.values, (0, None, None))(safe, sample.rate, periods)
        return jnp.where(exists, found, jnp.nan)

    def package(ends: Float[Array, "2 k"], failures: Array) -> Limits:
        trouble = Status.NO_VARIANCE if scheme.studentised else Status.NOT_CONVERGED
        return Limits(
            ends[0], ends[1], status_where(jnp.isnan(ends[0]), trouble, Status.OK), failures
        )

    elements = QUADRATURE_ELEMENTS if scheme.studentised and kind == "moments" else None
    thetas, errors = batch_map(replicate, (arrivals, years), (count,), elements=elements)
    if scheme.studentised:
        estimate = target.values(theta, sample.rate, periods)[None]
        pivots = (values(thetas) - estimate) / jnp.where(errors > 0, errors, 1)
        pivots, failures = tail_quantiles(jnp.where(errors > 0, pivots, jnp.nan), level)
        error = standard_errors(theta, sample, periods)
        return (package(estimate - pivots[::-1] * error[None], failures),)
    centred = thetas + (theta - jnp.nanmean(thetas, axis=0))[None]
    return tuple(package(*tail_quantiles(values(x), level)) for x in (thetas, centred))


def bootstrap_limits(
    target: Target,
    scheme: Scheme,
    kind: str,
    fit: Fit,
    periods: Numeric,
    level: Numeric,
    resamples: int,
    key: Array,
) -> tuple[Limits, ...]:
    """The plain and the adjusted limits for every sample, from the same random numbers."""
    theta, sample = fit.theta, trim(fit.sample)
    width = sample.values.shape[-1]
    for_sizes, for_counts = jax.random.split(key)
    return batch_map(
        _limits,
        (theta, sample),
        np.shape(fit.status),
        static=(target, scheme, fit.method, kind),
        shared=(
            periods,
            level,
            arrival_times(for_sizes, resamples, width, theta.dtype),
            for_counts,
        ),
        where=has_estimate(fit.status),
        elements=resamples * width,
    )
