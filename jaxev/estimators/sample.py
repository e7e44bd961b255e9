"""A sample of extremes, and its view on a scale that is free of units and origin."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxev.distributions import Family
from jaxev.numerics.precision import namespace
from jaxev.numerics.status import Status
from jaxev.numerics.types import Code, Numeric, Scalar, Theta


class Sample(NamedTuple):
    """Extremes in rising order, padded with NaN. Maxima have NaN for threshold and years."""

    values: Float[Array, "*batch width"]
    n: Float[Array, " *batch"]
    threshold: Float[Array, " *batch"]
    years: Float[Array, " *batch"]

    @property
    def present(self) -> Bool[Array, "*batch width"]:
        return ~jnp.isnan(self.values)

    @property
    def rate(self) -> Float[Array, " *batch"]:
        return self.n / self.years

    @property
    def largest(self) -> Float[Array, " *batch"]:
        xp = namespace(self)
        last = xp.maximum(self.n - 1, 0).astype(xp.int32)
        return xp.take_along_axis(self.values, last[..., None], axis=-1)[..., 0]

    def total(self, terms: Float[Array, "*batch width"]) -> Float[Array, " *batch"]:
        """The sum of one term a value, leaving out the padding."""
        return jnp.where(self.present, terms, 0).sum(-1)

    def mean(self) -> Float[Array, " *batch"]:
        return self.total(self.values) / self.n


class Estimate(NamedTuple):
    theta: Theta
    loglik: Scalar
    status: Code


class Frame(NamedTuple):
    """Coordinates in which a sample runs from 0, its threshold or least value, up to 1."""

    origin: Scalar
    spread: Scalar

    @classmethod
    def of(cls, family: Family, sample: Sample) -> "Frame":
        origin = sample.threshold if family.uses_threshold else sample.values[0]
        return cls(origin, sample.largest - origin)

    def enter(self, sample: Sample) -> Sample:
        filled = jnp.where(sample.present, sample.values, self.origin)
        values = jnp.where(sample.present, (filled - self.origin) / self.spread, jnp.nan)
        return sample._replace(values=values, threshold=sample.threshold - self.origin)

    def enter_theta(self, theta: Theta) -> Theta:
        return jnp.stack([(theta[0] - self.origin) / self.spread, theta[1] / self.spread, theta[2]])

    def leave_theta(self, theta: Theta) -> Theta:
        return jnp.stack([self.origin + self.spread * theta[0], self.spread * theta[1], theta[2]])


def standardise(family: Family, sample: Sample) -> tuple[Frame, Sample]:
    """One sample in its own frame. Estimates do not depend on the frame, so it has no gradient."""
    frame = jax.lax.stop_gradient(Frame.of(family, sample))
    return frame, frame.enter(sample)


def least_size(family: Family) -> int:
    """The fewest values that are fitted: two more than the parameters of one value."""
    return len(family.observation_family().free_indices()) + 2


def screen(family: Family, sample: Sample) -> Numeric:
    """The status of each sample before any fit: `ok` where a fit is worth trying."""
    xp = namespace(sample)
    spread = sample.largest - sample.values[..., 0]
    usable = xp.isfinite(spread) & (spread > 0)
    if family.uses_threshold:
        usable &= xp.isfinite(sample.threshold) & ~(sample.years <= 0)
    status = xp.where(usable, Status.OK, Status.DEGENERATE)
    return xp.where(sample.n < least_size(family), Status.TOO_FEW, status).astype(xp.int32)


def has_estimate(status: Numeric) -> Numeric:
    return (status == int(Status.OK)) | (status == int(Status.BOUNDARY))


def status_where(condition: Numeric, then: Status | Code, otherwise: Status | Code) -> Code:
    return jnp.where(condition, jnp.int32(then), jnp.int32(otherwise))
