"""The lognormal distribution."""

from jaxev.distributions.logarithmic import Logarithmic
from jaxev.distributions.normal import Normal


class Lognormal(Logarithmic, Normal):
    """The lognormal distribution, for positive yearly maxima whose natural log is normal.

    Args:
        loc: The mean of the natural log of a value.
        scale: The standard deviation of that log, which is positive.

    Example:
        >>> round(float(Lognormal(loc=0.0, scale=1.0).return_level(100)), 2)
        10.24
    """

    name = "lognormal"
    of_logs = Normal


class NegatedLognormal(Lognormal):
    """The distribution of minus a lognormal value, as which minima are fitted."""

    side = -1
