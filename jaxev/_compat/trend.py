"""A GEV whose location is linear in one covariate, as plain arrays. `Regression` does the work."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from jaxev.estimates.estimate import Estimate
from jaxev.intervals.dispatch import interval
from jaxev.methods import fitting
from jaxev.numerics.types import Numeric

LEAST_SIZE = 8
Row = Numeric
Parameters = Numeric


class Trend(NamedTuple):
    """Each site's fit.

    Attributes:
        parameters: Along a last axis, the location where the covariate is zero, its slope, the
            scale and xi.
        loglik: The log-likelihood.
        status: The `Status` code.
    """

    parameters: Numeric
    loglik: Numeric
    status: Numeric


def fit_trend(values: Numeric, covariate: Numeric) -> Trend:
    """Fit yearly maxima with shape (sites, n), by maximum likelihood."""
    estimate = _fit_regression(values, covariate)
    loc, slope, log_scale, xi = estimate.params.values()
    parameters = np.stack([loc, slope, np.exp(log_scale), xi], -1)
    return Trend(parameters, estimate.loglik, estimate.status)


def trend_limits(
    fit: Trend, values: Numeric, covariate: Numeric, periods: Numeric, critical: float
) -> tuple[Numeric, Numeric]:
    """Return profile limits where the covariate is zero, and their statuses, as (sites, periods, 2).

    `critical` is a normal quantile, such as 1.96. The values are fitted anew, so `fit` is not used.
    """
    level = 2 * NormalDist().cdf(critical) - 1
    limits = interval(_fit_regression(values, covariate), periods, level=level, at={"x": 0.0})
    return np.stack([limits.lower, limits.upper], -1), np.stack([limits.status, limits.status], -1)


def _fit_regression(values: Numeric, covariate: Numeric) -> Estimate:
    return fitting.fit(values, covariates={"x": covariate})
