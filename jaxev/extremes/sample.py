"""A sample of extremes, and its view on a scale that is free of units and origin."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxev.distributions import Family
from jaxev.numerics.memory import abstract_array
from jaxev.numerics.precision import namespace
from jaxev.numerics.status import Status
from jaxev.numerics.types import AnyArray, Code, PyTree, Scalar, Theta


class Sample(NamedTuple):
    """The extremes that a model is fitted to, for one site or a batch, as a pytree.

    `jaxev.fit` builds it, and hands it to a `Model` and a `Method`. It is always an upper tail, so
    minima have been negated. Samples of different sizes share one width by padding.

    Attributes:
        values: The extremes in rising order and then NaN, in the data's units, with shape
            `(*batch, width)`.
        n: The number of extremes, as a float, with shape `batch`.
        threshold: The threshold of peaks, with shape `batch`. It is NaN for yearly maxima.
        years: The years in which the peaks were observed, with shape `batch`. It is NaN for yearly
            maxima, and where it was not given.
        below: How far under each recorded value the true one may lie. It is infinite for a value
            that is censored below, and None for exact data.
        above: How far over each recorded value the true one may lie, likewise.
        covariates: Each covariate's value at each extreme, with no NaN, or None.
        context: Whatever else a model keeps for each sample, or None.
        candidates: All the peaks, if the threshold was chosen from them, or None.

    Example:
        >>> import numpy as np
        >>> import jaxev
        >>> peaks = np.array([4.5, 5.0, 7.0, np.nan])
        >>> sample = jaxev.Sample(peaks, np.float64(3), np.float64(4), years=np.float64(2))
        >>> float(sample.rate), float(sample.largest)
        (1.5, 7.0)
        >>> sample.filled
        array([4.5, 5. , 7. , 4.5])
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
    def blank(cls, bounded: bool = False, chosen: bool = False) -> Self:
        """Make a sample with no values, to ask which methods suit data that are not yet read.

        Args:
            bounded: Whether the values will have a delta or bounds.
            chosen: Whether the threshold will be chosen from the data.

        Returns:
            A sample of width zero, which has the optional fields that the real one will.
        """
        empty = np.empty(0)
        unknown = np.float64(np.nan)
        sample = cls(values=empty, n=np.float64(0), threshold=unknown, years=unknown)
        if bounded:
            sample = sample._replace(below=empty, above=empty)
        if chosen:
            sample = sample._replace(candidates=empty)
        return sample

    @property
    def grouped(self) -> bool:
        """Whether the values are known only to lie within bounds."""
        return self.below is not None

    @property
    def present(self) -> Bool[Array, "*batch width"]:
        """True at each value, and false on the padding."""
        return ~namespace(self).isnan(self.values)

    @property
    def filled(self) -> Float[Array, "*batch width"]:
        """The values, with the least in place of the padding, so that no NaN enters a gradient."""
        return namespace(self).where(self.present, self.values, self.values[..., :1])

    @property
    def rate(self) -> Float[Array, " *batch"]:
        """The peaks a year, `n / years`. It is NaN for yearly maxima."""
        return self.n / self.years

    @property
    def largest(self) -> Float[Array, " *batch"]:
        """The largest value of each sample, or NaN where there is none."""
        xp = namespace(self)
        last = xp.maximum(self.n - 1, 0).astype(xp.int32)
        return xp.take_along_axis(self.values, last[..., None], axis=-1)[..., 0]

    def total(self, terms: Float[Array, "*batch width"]) -> Float[Array, " *batch"]:
        """Sum one term for each value, such as its log density, and leave out the padding.

        Args:
            terms: An array shaped like `values`, which may be NaN on the padding.

        Returns:
            The sum for each sample, with shape `batch`.
        """
        return jnp.where(self.present, terms, 0).sum(-1)

    def mean(self) -> Float[Array, " *batch"]:
        """Return the mean of each sample's values, with shape `batch`."""
        return self.total(self.values) / self.n

    def certain_ends(self) -> tuple[Float[AnyArray, " *batch"], Float[AnyArray, " *batch"]]:
        """Find the range that the support of any fitted distribution must cover.

        Returns:
            The least upper bound and the largest lower bound, each with shape `batch`. For exact
            data those are the least and the largest value.
        """
        if self.below is None or self.above is None:
            return self.values[..., 0], self.largest
        xp = namespace(self)
        upper_bounds = xp.where(self.present, self.values + self.above, xp.inf)
        lower_bounds = xp.where(self.present, self.values - self.below, -xp.inf)
        return upper_bounds.min(-1), lower_bounds.max(-1)

    def map_rows(self, function: Callable[[AnyArray], AnyArray]) -> Self:
        """Rearrange the values, their bounds and their covariates alike.

        Args:
            function: Reorders, cuts or pads an array along its last axis.

        Returns:
            The rearranged sample. Its `n` is not updated.
        """
        rows = {name: getattr(self, name) for name in ("values", "below", "above", "covariates")}
        return self._replace(**jax.tree.map(function, rows))

    def in_order(self) -> Self:
        """Sort the values, as is needed after simulating or resampling them.

        Returns:
            The sample in rising order. The padding takes the least value's bounds and covariates.
        """
        xp = namespace(self)
        order = xp.argsort(self.values, axis=-1)
        # NaN sorts last.
        ranks = xp.broadcast_to(xp.arange(order.shape[-1]), order.shape)
        present = ranks < self.present.sum(-1, keepdims=True)
        order = xp.where(present, order, order[..., :1])

        def reorder(rows: AnyArray) -> AnyArray:
            if rows.ndim == order.ndim:
                return xp.take_along_axis(rows, order, -1)
            # A covariate with several components has an axis for them before the last.
            return xp.take_along_axis(rows, order[..., None, :], -1)

        ordered = self.map_rows(reorder)
        return ordered._replace(values=xp.where(present, ordered.values, np.nan))

    def abstract_row(self) -> Self:
        """Describe one sample of the batch, for `jax.eval_shape`.

        Returns:
            A sample whose leaves are each a `jax.ShapeDtypeStruct` without the batch's axes.
        """
        batch_axes = np.ndim(self.n)
        return jax.tree.map(lambda x: abstract_array(x.shape[batch_axes:], x.dtype), self)


class Solution(NamedTuple):
    """A family's fit to one sample: (loc, scale, shape), the log-likelihood and a `Status`."""

    theta: Theta
    loglik: Scalar
    status: Code


class Frame(NamedTuple):
    """Coordinates in which a sample runs from 0, its threshold or least value, up to 1.

    A value x is `(x - origin) / spread` in the frame.
    """

    origin: Scalar
    spread: Scalar

    @classmethod
    def of(cls, family: Family, sample: Sample) -> Self:
        """The frame of one sample."""
        low, high = sample.certain_ends()
        origin = sample.threshold if family.uses_threshold else low
        return cls(origin, high - origin)

    def enter(self, sample: Sample) -> Sample:
        """Convert a sample from the data's units to this frame."""
        filled = jnp.where(sample.present, sample.values, self.origin)
        values = jnp.where(sample.present, (filled - self.origin) / self.spread, jnp.nan)
        below, above = jax.tree.map(self._enter_distance, (sample.below, sample.above))
        # Zero, or for maxima NaN; it is scaled for the sake of its derivative.
        threshold = (sample.threshold - self.origin) / jax.lax.stop_gradient(self.spread)
        return Sample(values, sample.n, threshold, sample.years, below, above)

    def _enter_distance(self, distance: Float[Array, " width"]) -> Float[Array, " width"]:
        finite = jnp.isfinite(distance)
        # Dividing infinity by the spread would put NaN in the gradient.
        scaled = jnp.where(finite, distance, 0) / self.spread
        return jnp.where(finite, scaled, jnp.inf)

    def log_jacobian(self, sample: Sample) -> Scalar:
        """The log-likelihood in this frame, less that in the data's units."""
        if sample.below is None or sample.above is None:
            return sample.n * jnp.log(self.spread)
        # A censored value contributes a probability, which has no units.
        is_uncensored = jnp.isfinite(sample.below + sample.above)
        uncensored_count = sample.total(is_uncensored.astype(sample.n.dtype))
        return uncensored_count * jnp.log(self.spread)

    def enter_theta(self, theta: Theta) -> Theta:
        """Convert (loc, scale, shape) from the data's units to this frame."""
        loc = (theta[0] - self.origin) / self.spread
        scale = theta[1] / self.spread
        return jnp.stack([loc, scale, theta[2]])

    def leave_theta(self, theta: Theta) -> Theta:
        """Convert (loc, scale, shape) from this frame to the data's units."""
        loc = self.origin + self.spread * theta[0]
        scale = self.spread * theta[1]
        return jnp.stack([loc, scale, theta[2]])


def standardise(family: Family, sample: Sample) -> tuple[Frame, Sample]:
    """A sample's frame, and the sample in it. No estimate depends on the frame, so it has no gradient."""
    frame = jax.lax.stop_gradient(Frame.of(family, sample))
    return frame, frame.enter(sample)


def in_logs(family: Any, sample: Sample) -> tuple[Sample, Float[AnyArray, " *batch"]]:
    """For a family of logarithms, the sample of them and the log-Jacobian.

    The log-Jacobian is the log-likelihood of the logarithms, less that of the values.
    """
    xp = namespace(sample)
    values = sample.filled
    values = xp.where(family.side * values > 0, values, family.side)

    def filled_distance(distance: Float[AnyArray, "*batch width"] | None) -> AnyArray:
        if distance is None:
            return 0 * values
        return xp.where(sample.present, distance, 0)

    below, above, log_jacobians = family.group_of_logs(
        values, filled_distance(sample.below), filled_distance(sample.above)
    )
    logs = sample._replace(values=family.logs(sample.values))
    if sample.grouped:
        logs = logs._replace(below=below, above=above)
    return logs, xp.where(sample.present, log_jacobians, 0).sum(-1)


def least_size(family: Family) -> int:
    """The fewest values that are fitted: two more than the parameters of one value."""
    return len(family.observation_family().free_indices()) + 2


def screen(family: Family, sample: Sample) -> Int[AnyArray, " *batch"]:
    """The status of each sample before any fit, which is `OK` where a fit is worth trying."""
    xp = namespace(sample)
    low, high = sample.certain_ends()
    if sample.grouped and family.uses_threshold:
        low = sample.threshold
    usable = xp.isfinite(sample.largest - sample.values[..., 0]) & (high > low)
    if family.uses_threshold:
        # Years that were not given are NaN, and must pass.
        usable &= xp.isfinite(sample.threshold) & ~(sample.years <= 0)
    status = xp.where(usable, Status.OK, Status.DEGENERATE)
    return xp.where(sample.n < least_size(family), Status.TOO_FEW, status).astype(xp.int32)


def has_estimate(status: Int[AnyArray, " *batch"]) -> Bool[AnyArray, " *batch"]:
    """Whether each status is one that comes with parameters."""
    return (status == int(Status.OK)) | (status == int(Status.BOUNDARY))


def status_where(
    condition: Bool[AnyArray, " *batch"], then: Status | Code, otherwise: Status | Code
) -> Code:
    """`jnp.where` for statuses, which keeps them int32 in either precision."""
    return jnp.where(condition, jnp.int32(then), jnp.int32(otherwise))
