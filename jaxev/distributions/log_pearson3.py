"""The log-Pearson III distribution."""

from jaxev.distributions.logarithmic import Logarithmic
from jaxev.distributions.pearson3 import Pearson3


class LogPearson3(Logarithmic, Pearson3):
    """log10 of a value has the mean `loc`, the deviation `scale` and the skewness `skew`.

    >>> round(float(LogPearson3(loc=5.022105, scale=0.231670, skew=0.215610).return_level(100)), -1)
    395790.0
    """

    name = "log-pearson3"
    of_logs = Pearson3
    base = 10.0


class NegatedLogPearson3(LogPearson3):
    side = -1
