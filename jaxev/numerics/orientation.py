"""The sign for minima.

Models and methods see an upper tail, so minima are negated on the way in, and whatever is in the
data's units is negated again on the way out.
"""

from typing import NamedTuple

from jaxev.numerics.arrays import Numeric


class Orientation(NamedTuple):
    """Which tail of the data is analysed. Each conversion is its own inverse."""

    minima: bool = False

    @property
    def sign(self) -> int:
        """-1 for minima, and 1 for maxima."""
        return -1 if self.minima else 1

    def values(self, x: Numeric) -> Numeric:
        """Convert values or levels."""
        return -x if self.minima else x

    def limits(self, lower: Numeric, upper: Numeric) -> tuple[Numeric, Numeric]:
        """Convert the two ends of an interval, which change places for minima."""
        if self.minima:
            return -upper, -lower
        return lower, upper

    def probability_below(self, probability: Numeric) -> Numeric:
        """Convert a cumulative probability."""
        return 1 - probability if self.minima else probability
