"""The log-Pearson III distribution."""

from jaxev.distributions.logarithmic import Logarithmic
from jaxev.distributions.pearson3 import Pearson3


class LogPearson3(Logarithmic, Pearson3):
    """The log-Pearson III distribution, for positive yearly maxima whose log10 is Pearson III.

    Args:
        loc: The mean of log10 of a value.
        scale: The standard deviation of that log, which is positive.
        skew: The skewness of that log.

    Example:
        >>> floods = LogPearson3(loc=5.022105, scale=0.231670, skew=0.215610)
        >>> round(float(floods.return_level(100)), -1)
        395790.0
    """

    name = "log-pearson3"
    of_logs = Pearson3
    base = 10.0


class NegatedLogPearson3(LogPearson3):
    """The distribution of minus a log-Pearson III value, as which minima are fitted."""

    side = -1
