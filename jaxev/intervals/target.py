"""What the profile kernels of a plain family hold fixed."""

from typing import NamedTuple

from jaxev.distributions import Family
from jaxev.numerics.types import Scalar, Theta


class Target(NamedTuple):
    """A parameter by name, or, with None, the return level."""

    family: Family
    parameter: str | None

    @property
    def place(self) -> int | None:
        """The parameter's place in (loc, scale, shape)."""
        return None if self.parameter is None else self.family.field_names().index(self.parameter)

    def value(self, theta: Theta, rate: Scalar, period: Scalar) -> Scalar:
        if self.place is not None:
            return theta[self.place]
        return self.family.from_theta(theta).return_level(period, rate)
