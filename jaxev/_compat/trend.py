"""A GEV whose location is linear in one covariate, as plain arrays. `Regression` does the work."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from jaxev.intervals.dispatch import interval
from jaxev.methods.fitting import fit as fit_any
from jaxev.numerics.types import Numeric

LEAST_SIZE = 8
Row = Parameters = Numeric


class Trend(NamedTuple):
    """`parameters` are the location where the covariate is zero, its slope, the scale and xi."""

    parameters: Numeric
    loglik: Numeric
    status: Numeric


def fit_trend(values: Numeric, covariate: Numeric) -> Trend:
    found = fit_any(values, covariates={"x": covariate})
    loc, slope, log_scale, xi = found.params.values()
    return Trend(np.stack([loc, slope, np.exp(log_scale), xi], -1), found.loglik, found.status)


def trend_limits(
    fit: Trend, values: Numeric, covariate: Numeric, periods: Numeric, critical: float
) -> tuple[Numeric, Numeric]:
    """Profile limits where the covariate is zero, and their statuses, with shape (sites, periods, 2)."""
    level = 2 * NormalDist().cdf(critical) - 1
    found = interval(
        fit_any(values, covariates={"x": covariate}), periods, level=level, at={"x": 0.0}
    )
    return np.stack([found.lower, found.upper], -1), np.stack([found.status] * 2, -1)
