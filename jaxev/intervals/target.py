"""What the profile kernels of a plain family hold fixed."""

from typing import NamedTuple

from jaxev.distributions import Family
from jaxev.numerics.types import Scalar, Theta

# Positions in a plain family's theta.
LOC = 0
SCALE = 1
SHAPE = 2


class Target(NamedTuple):
    """The quantity that is profiled: a parameter by name or, with None, the return level."""

    family: Family
    parameter: str | None

    @property
    def place(self) -> int | None:
        """The parameter's position in (loc, scale, shape); None for the return level."""
        if self.parameter is None:
            return None
        return self.family.field_names().index(self.parameter)

    def value(self, theta: Theta, rate: Scalar, period: Scalar) -> Scalar:
        """Return the target's value at these parameters."""
        if self.place is not None:
            return theta[self.place]
        return self.family.from_theta(theta).return_level(period, rate)
