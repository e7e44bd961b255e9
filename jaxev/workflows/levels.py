"""Return levels and their limits as named arrays, for one site and for a grid alike."""

from typing import Any

import numpy as np

from jaxev.intervals.curves import Answer, Curves
from jaxev.intervals.dispatch import interval
from jaxev.methods.conflict import without_prior
from jaxev.models.base import At
from jaxev.workflows.settings import Settings

Levels = dict[str, np.ndarray]


def levels_of(
    result: Any, periods: np.ndarray, method: str, settings: Settings, dry: int = 0
) -> Levels:
    """With `dry` years, the result is of the other years, and these are a mass at zero."""
    if dry:
        return _with_mass_at_zero(result, periods, method, settings, dry)
    if method == "none":
        levels = result.design_levels(periods)
        found = {"return_level": levels, "lower": np.nan * levels, "upper": np.nan * levels}
    else:
        ci = interval(
            result,
            periods,
            settings.interval,
            settings.level,
            settings.seed,
            resamples=settings.resamples,
        )
        found = {
            "return_level": ci.estimate,
            "lower": ci.lower,
            "upper": ci.upper,
            "interval_status": ci.status,
        }
        found |= {"failures": ci.failures} if "bootstrap" in method else {}
    if result.prior:
        found["without_prior"] = without_prior(result).return_level(periods)
    return found | result.further_levels(periods)


def curves_of(result: Any, method: str, settings: Settings, dry: int = 0) -> Curves:
    """Those of `levels_of`."""

    def levels(periods: np.ndarray, path: At) -> Answer:
        if path:
            raise ValueError(f"{result.model} has no covariates, so give the life in years")
        found = levels_of(result, periods, method, settings, dry)
        return Answer(found["return_level"], found["lower"], found["upper"])

    return Curves(levels, result.top_rate, result.sign)


def wet_periods(periods: np.ndarray, share: float, minima: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each period as counted in wet years alone, and whether its level is zero instead."""
    chance = (1 / periods - share * minima) / (1 - share)
    is_zero = (chance <= 1e-12) | (chance >= 1)
    return 1 / np.where(is_zero, 0.5, chance), is_zero


def _with_mass_at_zero(
    result: Any, periods: np.ndarray, method: str, settings: Settings, dry: int
) -> Levels:
    """The doubt in the share of dry years, by Jeffreys' interval, adds in quadrature to the fit's."""
    from scipy.special import betaincinv

    def clipped(levels: np.ndarray, is_zero: np.ndarray) -> np.ndarray:
        return np.where(is_zero & ~np.isnan(levels), 0, np.maximum(levels, 0))

    def levels_at(share: float) -> np.ndarray:
        own, is_zero = wet_periods(periods, share, settings.minima)
        return clipped(result.design_levels(own), is_zero)

    wet, tail = int(np.max(result.n)), (1 - settings.level) / 2
    own, is_zero = wet_periods(periods, dry / (dry + max(wet, 1)), settings.minima)
    found = levels_of(result, own, method, settings)
    for name in {"return_level", "lower", "upper", "median", "without_prior"} & set(found):
        found[name] = clipped(found[name], is_zero)
    estimate = found["return_level"]
    for name, side, chance in (("lower", -1, 1 - tail), ("upper", 1, tail)):
        moved = levels_at(betaincinv(dry + 0.5, wet + 0.5, chance))
        reach = np.hypot(found[name] - estimate, moved - estimate)
        found[name] = np.maximum(estimate + side * reach, 0)
    if "interval_status" in found:
        of_fit = np.asarray(result.status)[..., None]
        found["interval_status"] = np.where(is_zero, of_fit, found["interval_status"])
    return found
