"""Families of positive values whose logarithms follow another family."""

import math
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from jaxev.distributions.base import Distribution, Family
from jaxev.numerics.precision import namespace, precise
from jaxev.numerics.types import Elementwise, Numeric


class Logarithmic(Distribution):
    """A family whose parameters are those of the logs of its values, which follow `of_logs`.

    Attributes:
        base: The base of the logarithms.
        side: The sign of the values: 1, or -1 for minima, which are negated.
    """

    of_logs: ClassVar[Family | None]
    base: ClassVar[float] = math.e
    side: ClassVar[int] = 1

    @classmethod
    def logs(cls, x: Numeric) -> Numeric:
        """Return side * log(side * x), which increases with x, and is infinite outside the support."""
        xp = namespace(x)
        outside = cls.side * x <= 0
        log_magnitude = xp.log(xp.where(outside, 1, cls.side * x)) / math.log(cls.base)
        return cls.side * xp.where(outside, -np.inf, log_magnitude)

    @classmethod
    def from_logs(cls, logs: Numeric) -> Numeric:
        """Undo `logs`."""
        return cls.side * cls.base ** (cls.side * logs)

    @classmethod
    def group_of_logs(
        cls, x: Numeric, below: Numeric, above: Numeric
    ) -> tuple[Numeric, Numeric, Numeric]:
        """Carry the interval (x - below, x + above] over to the scale of logs.

        Returns:
            The distances below and above on that scale, and the log Jacobian: the amount by which
            the log-likelihood is higher there.
        """
        xp = namespace(x, below, above)
        magnitude = cls.side * x

        def distance_in_logs(step: Numeric) -> Numeric:
            finite = xp.isfinite(step) & (step > -magnitude)
            relative_step = xp.where(finite, step, 0) / magnitude
            distance = xp.abs(xp.log1p(relative_step)) / math.log(cls.base)
            return xp.where(finite, distance, np.inf)

        def divisor(width: Numeric) -> Numeric:
            return xp.where(xp.isfinite(width) & (width > 0), width, 1)

        below_in_logs = distance_in_logs(-cls.side * below)
        above_in_logs = distance_in_logs(cls.side * above)
        width = below + above
        width_ratio = divisor(width) / divisor(below_in_logs + above_in_logs)
        # With no width, the ratio is its limit: the derivative of x in its log.
        jacobian = xp.where(width > 0, width_ratio, magnitude * math.log(cls.base))
        return below_in_logs, above_in_logs, xp.log(jacobian)

    @classmethod
    def for_minima(cls) -> Family:
        """Return the family of minus these values."""
        if cls.side < 0:
            return cls
        return next(subclass for subclass in cls.__subclasses__() if subclass.side < 0)

    def _distribution_of_logs(self) -> Distribution:
        assert self.of_logs is not None
        return self.of_logs(*(getattr(self, name) for name in self.field_names()))

    def value_at(self, t: Elementwise) -> Elementwise:
        return self.from_logs(self._distribution_of_logs().value_at(t))

    def inner_value(self) -> Elementwise:
        return self.side * self.base ** (self.side * self.loc)

    def _standardise(self, x: Elementwise) -> tuple[Elementwise, Bool[Array, "..."]]:
        return self._distribution_of_logs()._standardise(self.logs(x))

    @precise
    def log_density(self, x: Numeric) -> Numeric:
        magnitude = jnp.where((self.side * x > 0) & jnp.isfinite(x), self.side * x, 1)
        of_log = self._distribution_of_logs().log_density(self.logs(x))
        return of_log - jnp.log(magnitude * math.log(self.base))

    def log_group_density(
        self, x: Elementwise, below: Elementwise, above: Elementwise
    ) -> Elementwise:
        below_in_logs, above_in_logs, log_jacobian = self.group_of_logs(x, below, above)
        of_log = self._distribution_of_logs().log_group_density(
            self.logs(x), below_in_logs, above_in_logs
        )
        return of_log - log_jacobian
