"""What a family states about itself: the part of `Distribution` that needs no parameter values.

Each family writes x = loc + scale * z and z = expand(t, shape), where t is a standard variate: by
default a Gumbel for maxima and a unit exponential for peaks. Densities, estimators and intervals
follow.
"""

from typing import TYPE_CHECKING, ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxev.distributions.variates import Variate
from jaxev.numerics.types import Elementwise, Numeric, Scalar, Theta

if TYPE_CHECKING:
    from jaxev.distributions.base import Family


class FamilyDefinition:
    """The class attributes and class methods that a family overrides.

    In every method, `shape` is the shape parameter: zero for a family that has none, and a tuple
    for a family that has several. Arguments broadcast against each other.

    Attributes:
        name: The name by which `model=` chooses the family.
        variate: The standard variate t.
        uses_threshold: Whether the family is fitted to values over a threshold.
        fits_location: Whether `loc` is estimated. If not, it is the threshold.
        shape_range: The range over which the likelihood is searched; (0, 0) with no shape.
        shape_starts: Starts for a wide search. At the first, the support must hold any sample.
        shape_nodes: The shapes, in increasing order, at which the calibrated interval's critical
            values are simulated.
        prior_range: The range of the shape's prior, where it is wider than `shape_range`.
        of_logs: For a family of logarithms, the family that the logarithms follow.
        shapes: For a family with several shapes, each one's name, lower bound, start and upper
            bound. At the starts, the support must hold any sample.
    """

    name: ClassVar[str]
    variate: ClassVar[type[Variate]]
    uses_threshold: ClassVar[bool]
    fits_location: ClassVar[bool]
    shape_range: ClassVar[tuple[float, float]] = (0.0, 0.0)
    shape_starts: ClassVar[tuple[float, ...]] = (0.0,)
    shape_nodes: ClassVar[tuple[float, ...]] = (0.0,)
    prior_range: ClassVar[tuple[float, float] | None] = None
    of_logs: ClassVar["Family | None"] = None
    shapes: ClassVar[tuple[tuple[str, float, float, float], ...]] = ()

    # The three functions that define a family.

    @staticmethod
    def expand(t: Elementwise, shape: Elementwise) -> Elementwise:
        """Map the standard variate to the standardised value.

        Args:
            t: The standard variate.
            shape: The shape parameter.

        Returns:
            z = (x - loc) / scale, which increases with t.
        """
        raise NotImplementedError

    @staticmethod
    def reduce(z: Elementwise, shape: Elementwise) -> Elementwise:
        """Map the standardised value to the standard variate: the inverse of `expand`.

        Args:
            z: (x - loc) / scale, inside the support.
            shape: The shape parameter.

        Returns:
            The standard variate t.
        """
        raise NotImplementedError

    @staticmethod
    def log_slope(t: Elementwise, shape: Elementwise) -> Elementwise:
        """Compute the log of the derivative of `expand`.

        Args:
            t: The standard variate.
            shape: The shape parameter.

        Returns:
            log(dz / dt).
        """
        raise NotImplementedError

    # What follows from them, and which a family may override for speed or precision.

    @classmethod
    def holds(cls, z: Elementwise, shape: Elementwise) -> Bool[Array, "..."]:
        """Return whether the standardised value z lies in the support."""
        t = cls.reduce(z, shape)
        return jnp.isfinite(t) & (t >= cls.variate.least)

    @classmethod
    def rise(cls, z: Elementwise, step: Elementwise, shape: Elementwise) -> Elementwise:
        """Return reduce(z + step) - reduce(z), accurately however small the step."""
        t = cls.reduce(z, shape)
        difference = cls.reduce(z + step, shape) - t
        by_midpoint_slope = step * jnp.exp(-cls.log_slope(t + difference / 2, shape))
        has_cancelled = difference < jnp.finfo(t.dtype).eps ** (1 / 3) * jnp.abs(t)
        return jnp.where(has_cancelled, by_midpoint_slope, difference)

    @classmethod
    def standard_log_density(cls, t: Elementwise, shape: Elementwise) -> Elementwise:
        """Return the log density of the standardised value whose variate is t."""
        return cls.variate.log_density(t) - cls.log_slope(t, shape)

    @classmethod
    def period_variate(cls, period: Elementwise, rate: Elementwise) -> Elementwise:
        """Compute the standard variate of a return level.

        Args:
            period: The return period, in years.
            rate: The mean number of peaks a year. A family of yearly maxima ignores it.

        Returns:
            The variate t, or NaN where the period is too short to have a level.
        """
        raise NotImplementedError

    # The tail.

    @staticmethod
    def tail_index(shape: Numeric) -> Numeric:
        """Return the xi of the GEV or GPD that the upper tail tends to."""
        return 0 * shape

    @classmethod
    def ends_above(cls, shape: Numeric) -> Numeric:
        """Return whether it is the upper end of the support that may exclude a value."""
        return cls.tail_index(shape) < 0

    @classmethod
    def is_regular(cls, shape: Numeric) -> Numeric:
        """Return whether the Fisher information is finite."""
        return cls.tail_index(shape) > -0.5

    @classmethod
    def has_variance(cls, shape: Numeric) -> Numeric:
        """Return whether the variance is finite."""
        return cls.tail_index(shape) < 0.5

    # Closed forms for the estimators.

    @classmethod
    def from_l_moments(cls, moments: Float[Array, "3"]) -> Theta | None:
        """Find the parameters that have given L-moments.

        Args:
            moments: The first three L-moments, not their ratios. For peaks they are those of the
                excesses.

        Returns:
            (loc, scale, shape), or None if the family has no such estimator.
        """
        return None

    @classmethod
    def edge_fit(
        cls, mean: Scalar, through: tuple[Scalar, Scalar] | None = None
    ) -> tuple[Theta, Scalar] | None:
        """Find the maximum likelihood fit at the lower end of `shape_range`.

        Args:
            mean: The mean of the sample, which is scaled to run from 0 to 1.
            through: A value x and its variate t, to hold that quantile fixed.

        Returns:
            (loc, scale, shape) and the mean log density, or None if there is no closed form.
        """
        return None
