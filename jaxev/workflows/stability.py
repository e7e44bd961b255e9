"""How a fit changes with its threshold."""

from statistics import NormalDist

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxev.distributions import GPD, Family, resolve_family
from jaxev.estimates.estimate import Estimate
from jaxev.intervals.dispatch import interval
from jaxev.intervals.result import Interval
from jaxev.methods.fitting import fit
from jaxev.numerics.orientation import Orientation
from jaxev.numerics.precision import as_numbers
from jaxev.numerics.types import Numeric
from jaxev.pipeline.settings import Settings
from jaxev.pipeline.specification import specify

ENDS = ("estimate", "lower", "upper")
_THRESHOLD_COUNT = 20
_LEAST_PEAKS = 20
_PEAKS_OVER_THE_HIGHEST = 15

ByThreshold = Float[np.ndarray, " thresholds"]
# The three `ENDS` of a quantity.
Limits = tuple[ByThreshold, ByThreshold, ByThreshold]


def threshold_stability(
    values: Numeric,
    thresholds: Numeric | None = None,
    model: str | Family = "gpd",
    *,
    years: float,
    period: float = 100,
    method: str | None = None,
    level: float = 0.95,
    minima: bool = False,
) -> pd.DataFrame:
    """Fit independent peaks at many thresholds, as one batch.

    Where the model holds, the mean excess is linear in the threshold, and the rest are level.

    Args:
        values: The peaks.
        thresholds: By default there are 20, up to the one that leaves 15 peaks.
        model: A family for peaks.
        years: The observed length of the record.
        period: The return period of the level, in years.
        method: The name of the method of estimation.
        level: The share of the time that an interval should hold the truth.
        minima: Analyse the lower tail.

    Returns:
        A row for each threshold. Its columns are `n`, and an `estimate`, `lower` and `upper` for
        `mean_excess`, each parameter and `return_level`. A GPD's scale is given as
        `modified_scale`, scale - xi * threshold. Under maximum likelihood the level has its
        profile interval, and the parameters their delta intervals.

    Raises:
        ValueError: If there are too few peaks for the default thresholds.
    """
    family = resolve_family(model)
    peaks = np.ravel(as_numbers(values))
    peaks = peaks[~np.isnan(peaks)]
    if thresholds is None:
        thresholds = _default_thresholds(peaks, Orientation(minima).sign)
    thresholds = np.ravel(as_numbers(thresholds, "thresholds"))
    specification = specify(Settings(model=family, method=method, interval="none"), False)
    estimate = fit(
        np.broadcast_to(peaks, (len(thresholds), len(peaks))),
        specification.model,
        method=specification.method,
        threshold=thresholds,
        years=years,
        minima=minima,
    )

    quantities = {"mean_excess": _mean_excess(estimate, level)}
    if estimate.is_posterior:
        quantities |= _of_a_posterior(estimate, period, level)
    else:
        quantities |= _of_a_point_estimate(estimate, period, level)
    columns = {("n", ""): estimate.n}
    for name, limits in quantities.items():
        for end, column in zip(ENDS, limits, strict=True):
            columns[name, end] = column
    return pd.DataFrame(columns, pd.Index(thresholds, name="threshold"))


def _default_thresholds(peaks: Float[np.ndarray, " peaks"], sign: float) -> ByThreshold:
    if len(peaks) < _LEAST_PEAKS:
        raise ValueError(
            f"comparing thresholds needs at least {_LEAST_PEAKS} peaks, not {len(peaks)}"
        )
    shares = np.linspace(0, 1 - _PEAKS_OVER_THE_HIGHEST / len(peaks), _THRESHOLD_COUNT)
    return sign * np.quantile(sign * peaks, shares)


def _normal_limits(centre: ByThreshold, variance: ByThreshold, level: float) -> Limits:
    reach = NormalDist().inv_cdf((1 + level) / 2) * np.sqrt(variance)
    return centre, centre - reach, centre + reach


def _limits_of(limits: Interval) -> Limits:
    return np.asarray(limits.estimate), np.asarray(limits.lower), np.asarray(limits.upper)


def _mean_excess(estimate: Estimate, level: float) -> Limits:
    excesses = pd.DataFrame(estimate.sample.values - estimate.sample.threshold[:, None]).T
    return _normal_limits(excesses.mean().to_numpy(), excesses.sem().to_numpy() ** 2, level)


def _of_a_posterior(estimate: Estimate, period: float, level: float) -> dict[str, Limits]:
    quantities = {}
    for name in estimate.parameter_names:
        quantities[name] = _limits_of(interval(estimate, parameter=name, level=level))
    _, lower, upper = _limits_of(interval(estimate, period, level=level))
    quantities["return_level"] = (estimate.median(period), lower, upper)
    return quantities


def _of_a_point_estimate(estimate: Estimate, period: float, level: float) -> dict[str, Limits]:
    covariance = estimate.covariance()
    quantities = {}
    for place, name in enumerate(estimate.parameter_names):
        variance = covariance[:, place, place]
        quantities[name] = _normal_limits(estimate.params[name], variance, level)
    if estimate.family is GPD:
        thresholds = estimate.sample.threshold
        slopes = np.stack([np.ones_like(estimate.xi), -thresholds], axis=1)
        variance = np.einsum("ti,tij,tj->t", slopes, covariance, slopes)
        scale, _, _ = quantities.pop("scale")
        modified_scale = scale - estimate.xi * thresholds
        quantities["modified_scale"] = _normal_limits(modified_scale, variance, level)
    method = "profile" if estimate.estimator.maximises_likelihood else "delta"
    quantities["return_level"] = _limits_of(interval(estimate, period, method, level))
    return quantities
