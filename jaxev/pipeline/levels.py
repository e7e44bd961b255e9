"""Return levels and their limits, for an estimate with no covariates."""

from functools import partial

import numpy as np
from jaxtyping import Bool, Float

from jaxev.estimates.estimate import Estimate
from jaxev.estimates.quantities import ReturnLevel
from jaxev.intervals.curves import Answer, Curves
from jaxev.methods.conflict import without_prior
from jaxev.methods.predictive.levels import predictive_level
from jaxev.models.base import At
from jaxev.numerics.threads import concurrently
from jaxev.pipeline.specification import IntervalChoice

Periods = Float[np.ndarray, " periods"]
# By the names of their variables, each with shape (..., periods).
Levels = dict[str, np.ndarray]

# The variables that hold a level, and so are zero where the level is.
_HOLD_A_LEVEL = ("return_level", "lower", "upper", "median", "without_prior")
_NO_CHANCE = 1e-12


def levels_of(
    estimate: Estimate, periods: Periods, interval: IntervalChoice, dry_years: int = 0
) -> Levels:
    """The return levels, their limits, and whatever else the estimate gives for each period.

    Args:
        estimate: The estimate, of one sample or of a batch.
        periods: The return periods in years.
        interval: How to find the limits.
        dry_years: The years that are a mass at zero, beside those that were fitted.
    """
    if dry_years:
        return _with_mass_at_zero(estimate, periods, interval, dry_years)
    levels, further_levels = concurrently(
        partial(_levels_and_limits, estimate, periods, interval),
        partial(estimate.further_levels, periods),
    )
    if estimate.prior:
        levels["without_prior"] = without_prior(estimate).return_level(periods)
    return levels | further_levels


def _levels_and_limits(estimate: Estimate, periods: Periods, interval: IntervalChoice) -> Levels:
    if interval.gives_limits:
        limits = interval.limits(estimate, ReturnLevel(periods))
        levels = {
            "return_level": limits.estimate,
            "lower": limits.lower,
            "upper": limits.upper,
            "interval_status": limits.status,
        }
        if interval.resamples is not None:
            levels["failures"] = limits.failures
    else:
        design_levels = estimate.design_levels(periods)
        unknown = np.nan * design_levels
        levels = {"return_level": design_levels, "lower": unknown, "upper": unknown}
    return levels


def predictive_levels_of(estimate: Estimate, periods: Periods, dry_years: int = 0) -> np.ndarray:
    """The predictive levels, with shape (..., periods). The arguments are those of `levels_of`."""
    if not dry_years:
        return predictive_level(estimate, periods)
    dry_share = _dry_share(estimate, dry_years)
    wet_periods, is_zero = _wet_periods(periods, dry_share, estimate.minima)
    return _not_below_zero(predictive_level(estimate, wet_periods), is_zero)


def curves_of(
    estimate: Estimate, interval: IntervalChoice, at: At = None, dry_years: int = 0
) -> Curves:
    """An estimate's levels and limits as functions of the period.

    Args:
        estimate: The estimate, with or without covariates.
        interval: How to find the limits.
        at: The values at which covariates are held.
        dry_years: As for `levels_of`.
    """

    def stationary_levels(periods: Periods, path: At) -> Answer:
        if path:
            raise ValueError(f"{estimate.model} has no covariates, so give the life in years")
        levels = levels_of(estimate, periods, interval, dry_years)
        return Answer(levels["return_level"], levels["lower"], levels["upper"])

    def varying_levels(periods: Periods, path: At) -> Answer:
        covariates = {**(at or {}), **(path or {})}
        limits = interval.limits(estimate, ReturnLevel(periods, covariates))
        return Answer(limits.estimate, limits.lower, limits.upper)

    if estimate.varies:
        return Curves(varying_levels, estimate.top_rate, estimate.sign, estimate.lines)
    return Curves(stationary_levels, estimate.top_rate, estimate.sign)


def _dry_share(estimate: Estimate, dry_years: int) -> float:
    return dry_years / (dry_years + max(int(np.max(estimate.n)), 1))


def _wet_periods(
    periods: Periods, dry_share: float, minima: bool
) -> tuple[Periods, Bool[np.ndarray, " periods"]]:
    """Each period as counted in wet years alone, and whether its level is zero instead."""
    chance = 1 / periods
    if minima:
        chance = chance - dry_share
    chance = chance / (1 - dry_share)
    is_zero = (chance <= _NO_CHANCE) | (chance >= 1)
    return 1 / np.where(is_zero, 0.5, chance), is_zero


def _not_below_zero(levels: np.ndarray, is_zero: np.ndarray) -> np.ndarray:
    return np.where(is_zero & ~np.isnan(levels), 0, np.maximum(levels, 0))


def _with_mass_at_zero(
    estimate: Estimate, periods: Periods, interval: IntervalChoice, dry_years: int
) -> Levels:
    """The error in the share of dry years, by Jeffreys' interval, adds in quadrature to the fit's."""
    from scipy.special import betaincinv

    wet_years = int(np.max(estimate.n))
    dry_share = _dry_share(estimate, dry_years)
    wet_periods, is_zero = _wet_periods(periods, dry_share, estimate.minima)
    levels = levels_of(estimate, wet_periods, interval)
    for name in _HOLD_A_LEVEL:
        if name in levels:
            levels[name] = _not_below_zero(levels[name], is_zero)

    central = levels["return_level"]
    tail = (1 - interval.level) / 2
    for name, side, chance in (("lower", -1, 1 - tail), ("upper", 1, tail)):
        other_share = betaincinv(dry_years + 0.5, wet_years + 0.5, chance)
        other_periods, other_is_zero = _wet_periods(periods, other_share, estimate.minima)
        other_level = _not_below_zero(estimate.design_levels(other_periods), other_is_zero)
        distance = np.hypot(levels[name] - central, other_level - central)
        levels[name] = np.maximum(central + side * distance, 0)
    if "interval_status" in levels:
        status_of_fit = np.asarray(estimate.status)[..., None]
        levels["interval_status"] = np.where(is_zero, status_of_fit, levels["interval_status"])
    return levels
