"""Families of positive values whose logarithms follow another family."""

import math
from typing import ClassVar

import jax.numpy as jnp
import numpy as np

from jaxev.distributions.base import Distribution, Family
from jaxev.numerics.precision import namespace, precise
from jaxev.numerics.types import Elementwise, Numeric


class Logarithmic(Distribution):
    """The parameters are those of the logs. For minima, which are negated, `side` is -1."""

    of_logs: ClassVar[Family | None]
    base: ClassVar[float] = math.e
    side: ClassVar[int] = 1

    @classmethod
    def logs(cls, x: Numeric) -> Numeric:
        """An increasing function of x, which is infinite from zero on."""
        xp, beyond = namespace(x), cls.side * x <= 0
        found = xp.log(xp.where(beyond, 1, cls.side * x)) / math.log(cls.base)
        return cls.side * xp.where(beyond, -np.inf, found)

    @classmethod
    def group_of_logs(
        cls, x: Numeric, below: Numeric, above: Numeric
    ) -> tuple[Numeric, Numeric, Numeric]:
        """A value's distances to its bounds, in logs; and what its log-likelihood gains there."""
        xp, size = namespace(x, below, above), cls.side * x

        def reach(step: Numeric) -> Numeric:
            finite = xp.isfinite(step) & (step > -size)
            found = xp.abs(xp.log1p(xp.where(finite, step, 0) / size)) / math.log(cls.base)
            return xp.where(finite, found, np.inf)

        down, up = reach(-cls.side * below), reach(cls.side * above)
        old, new = (xp.where(xp.isfinite(w) & (w > 0), w, 1) for w in (below + above, down + up))
        return down, up, xp.log(xp.where(below + above > 0, old / new, size * math.log(cls.base)))

    @classmethod
    def for_minima(cls) -> Family:
        return cls if cls.side < 0 else next(x for x in cls.__subclasses__() if x.side < 0)

    def _plain(self) -> Distribution:
        assert self.of_logs is not None
        return self.of_logs(*(getattr(self, name) for name in self.field_names()))

    def value_at(self, t: Elementwise) -> Elementwise:
        return self.side * self.base ** (self.side * self._plain().value_at(t))

    def inner_value(self) -> Elementwise:
        return self.side * self.base ** (self.side * self.loc)

    def _standardise(self, x: Elementwise) -> tuple[Elementwise, Numeric]:
        return self._plain()._standardise(self.logs(x))

    @precise
    def log_density(self, x: Numeric) -> Numeric:
        size = jnp.where((self.side * x > 0) & jnp.isfinite(x), self.side * x, 1)
        return self._plain().log_density(self.logs(x)) - jnp.log(size * math.log(self.base))

    def log_group_density(
        self, x: Elementwise, below: Elementwise, above: Elementwise
    ) -> Elementwise:
        down, up, gain = self.group_of_logs(x, below, above)
        return self._plain().log_group_density(self.logs(x), down, up) - gain
