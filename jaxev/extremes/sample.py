"""A sample of extremes, and its view on a scale that is free of units and origin."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxev.distributions import Family
from jaxev.numerics.precision import namespace
from jaxev.numerics.status import Status
from jaxev.numerics.types import AnyArray, Code, Numeric, PyTree, Scalar, Theta


class Sample(NamedTuple):
    """Extremes in rising order, padded with NaN. Maxima have NaN for threshold and years.

    In a grouped sample, each true value lies at most `below` under the recorded one, and at most
    `above` over it. `covariates` has each one's value at each extreme, with no NaN; `context` is
    whatever else a model keeps for each sample. `candidates` are all the peaks, where the
    threshold was chosen from them.
    """

    values: Float[AnyArray, "*batch width"]
    n: Float[AnyArray, " *batch"]
    threshold: Float[AnyArray, " *batch"]
    years: Float[AnyArray, " *batch"]
    below: Float[AnyArray, "*batch width"] | None = None
    above: Float[AnyArray, "*batch width"] | None = None
    covariates: PyTree = None
    context: PyTree = None
    candidates: Float[AnyArray, "*batch peaks"] | None = None

    @classmethod
    def blank(cls, bounded: bool = False, chosen: bool = False) -> "Sample":
        """Return a sample with no values, to ask what suits data that are not yet read.

        Args:
            bounded: the values will have a delta or bounds.
            chosen: the threshold will be chosen from the data.
        """
        empty = np.empty(0)
        unknown = np.float64(np.nan)
        distances = empty if bounded else None
        sample = cls(empty, np.float64(0), unknown, unknown, distances, distances)
        return sample._replace(candidates=empty if chosen else None)

    def abstract_row(self) -> "Sample":
        """Return the shapes and dtypes of one sample of a batch, for `jax.eval_shape`."""
        axes = np.ndim(self.n)
        return jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[axes:], x.dtype), self)

    @property
    def grouped(self) -> bool:
        return self.below is not None

    def map_rows(self, function: Callable[[Numeric], Numeric]) -> "Sample":
        """Apply one rearrangement to the values, their bounds and their covariates."""
        rows = {name: getattr(self, name) for name in ("values", "below", "above", "covariates")}
        return self._replace(**jax.tree.map(function, rows))

    def in_order(self) -> "Sample":
        """Sorted again. The padding takes the least value's covariates."""
        xp = namespace(self)
        order = xp.argsort(self.values, axis=-1)
        kept = xp.take_along_axis(self.present, order, -1)
        order = xp.where(kept, order, order[..., :1])
        found = self.map_rows(
            lambda rows: xp.take_along_axis(
                rows, order if rows.ndim == order.ndim else order[..., None, :], -1
            )
        )
        return found._replace(values=xp.where(kept, found.values, np.nan))

    @property
    def filled(self) -> Float[Array, "*batch width"]:
        """The values, with the first in place of the padding, so that no NaN reaches a gradient."""
        return namespace(self).where(self.present, self.values, self.values[..., :1])

    def certain_ends(self) -> tuple[Numeric, Numeric]:
        """Two values that any support must reach: for exact data, the least and the largest."""
        if self.below is None or self.above is None:
            return self.values[..., 0], self.largest
        xp = namespace(self)
        uppers = xp.where(self.present, self.values + self.above, xp.inf)
        return uppers.min(-1), xp.where(self.present, self.values - self.below, -xp.inf).max(-1)

    @property
    def present(self) -> Bool[Array, "*batch width"]:
        return ~namespace(self).isnan(self.values)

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


class Solution(NamedTuple):
    """What a family's own kernel finds for one sample."""

    theta: Theta
    loglik: Scalar
    status: Code


class Frame(NamedTuple):
    """Coordinates in which a sample runs from 0, its threshold or least value, up to 1."""

    origin: Scalar
    spread: Scalar

    @classmethod
    def of(cls, family: Family, sample: Sample) -> "Frame":
        low, high = sample.certain_ends()
        origin = sample.threshold if family.uses_threshold else low
        return cls(origin, high - origin)

    def enter(self, sample: Sample) -> Sample:
        filled = jnp.where(sample.present, sample.values, self.origin)
        values = jnp.where(sample.present, (filled - self.origin) / self.spread, jnp.nan)
        below, above = jax.tree.map(self._enter_distance, (sample.below, sample.above))
        # Zero, or for maxima NaN; it is scaled for the sake of its derivative.
        threshold = (sample.threshold - self.origin) / jax.lax.stop_gradient(self.spread)
        return Sample(values, sample.n, threshold, sample.years, below, above)

    def _enter_distance(self, distance: Float[Array, " width"]) -> Float[Array, " width"]:
        finite = jnp.isfinite(distance)
        return jnp.where(finite, jnp.where(finite, distance, 0) / self.spread, jnp.inf)

    def log_jacobian(self, sample: Sample) -> Scalar:
        """What a log-likelihood gains in this frame. A censored value is a chance, with no units."""
        if sample.below is None or sample.above is None:
            return sample.n * jnp.log(self.spread)
        densities = sample.total(jnp.isfinite(sample.below + sample.above).astype(sample.n.dtype))
        return densities * jnp.log(self.spread)

    def enter_theta(self, theta: Theta) -> Theta:
        return jnp.stack([(theta[0] - self.origin) / self.spread, theta[1] / self.spread, theta[2]])

    def leave_theta(self, theta: Theta) -> Theta:
        return jnp.stack([self.origin + self.spread * theta[0], self.spread * theta[1], theta[2]])


def standardise(family: Family, sample: Sample) -> tuple[Frame, Sample]:
    """One sample in its own frame. Estimates do not depend on the frame, so it has no gradient."""
    frame = jax.lax.stop_gradient(Frame.of(family, sample))
    return frame, frame.enter(sample)


def in_logs(family: Any, sample: Sample) -> tuple[Sample, Numeric]:
    """For a family of logarithms: the sample of them, and what a log-likelihood gains there."""
    xp, x = namespace(sample), sample.filled
    x = xp.where(family.side * x > 0, x, family.side)
    reaches = (
        0 * x if d is None else xp.where(sample.present, d, 0) for d in (sample.below, sample.above)
    )
    below, above, gains = family.group_of_logs(x, *reaches)
    found = sample._replace(values=family.logs(sample.values))
    found = found._replace(below=below, above=above) if sample.grouped else found
    return found, xp.where(sample.present, gains, 0).sum(-1)


def least_size(family: Family) -> int:
    """The fewest values that are fitted: two more than the parameters of one value."""
    return len(family.observation_family().free_indices()) + 2


def screen(family: Family, sample: Sample) -> Numeric:
    """The status of each sample before any fit: `ok` where a fit is worth trying."""
    xp = namespace(sample)
    low, high = sample.certain_ends()
    if sample.grouped and family.uses_threshold:
        low = sample.threshold
    usable = xp.isfinite(sample.largest - sample.values[..., 0]) & (high > low)
    if family.uses_threshold:
        usable &= xp.isfinite(sample.threshold) & ~(sample.years <= 0)
    status = xp.where(usable, Status.OK, Status.DEGENERATE)
    return xp.where(sample.n < least_size(family), Status.TOO_FEW, status).astype(xp.int32)


def has_estimate(status: Numeric) -> Numeric:
    return (status == int(Status.OK)) | (status == int(Status.BOUNDARY))


def status_where(condition: Numeric, then: Status | Code, otherwise: Status | Code) -> Code:
    return jnp.where(condition, jnp.int32(then), jnp.int32(otherwise))
