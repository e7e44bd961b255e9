"""The lognormal distribution."""

from jaxev.distributions.logarithmic import Logarithmic
from jaxev.distributions.normal import Normal


class Lognormal(Logarithmic, Normal):
    """The natural log of a value has the mean `loc` and the deviation `scale`."""

    name = "lognormal"
    of_logs = Normal


class NegatedLognormal(Lognormal):
    side = -1
