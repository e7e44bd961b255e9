"""Yearly maxima from monthly ones, so that each site's year can start where its season does."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from jaxev.extremes.buffers import RunningMaxima, scatter, take
from jaxev.extremes.exposure import DAYS_PER_MONTH, DAYS_PER_YEAR, monthly_mean, season_days
from jaxev.numerics.precision import namespace
from jaxev.numerics.types import AnyArray

# A year that lacks only its last few days must count as whole.
_WHOLE_YEAR = 360 / 365.25
_TINY = 1e-12


class YearlyMaxima(NamedTuple):
    """The maximum of each year of each row.

    Attributes:
        positions: The time index of the maximum, or -1 for a year with no value.
        has_values: Whether the year holds any value.
        complete: Whether enough of the year was observed for its maximum to be used.
    """

    positions: Int[AnyArray, "rows years"]
    has_values: Bool[AnyArray, "rows years"]
    complete: Bool[AnyArray, "rows years"]


def first_month(in_season: Bool[AnyArray, "rows 360"], year_start: int) -> Int[AnyArray, " rows"]:
    """The month, from 0, in which each row's year starts.

    With the default start in January, a season that crosses the New Year would be cut in two, so
    the year then starts with the season.
    """
    xp = namespace(in_season)
    crosses_new_year = in_season[:, 0] & in_season[:, -1] & ~in_season.all(1)
    opening_day = DAYS_PER_YEAR - xp.argmin(in_season[:, ::-1], axis=1)
    opening_month = opening_day // DAYS_PER_MONTH % 12
    return xp.where(crosses_new_year & (year_start == 1), opening_month, year_start - 1)


def required_coverage(
    by_day: Float[AnyArray, "rows 360"], in_season: Bool[AnyArray, "rows 360"]
) -> Float[AnyArray, "rows 12"]:
    """The share of each month that a fully observed year has.

    In a seasonal record, the days at the season's ends that most years lack are not required.
    """
    is_year_round = season_days(by_day).all(1, keepdims=True)
    usually_observed = by_day >= 0.5 * by_day.max(1, keepdims=True)
    return monthly_mean(in_season & (is_year_round | usually_observed))


def yearly_maxima(
    monthly_maxima: RunningMaxima,
    coverage: Float[AnyArray, "rows months"],
    required: Float[AnyArray, "rows 12"],
    start_month: Int[AnyArray, " rows"],
    min_coverage: Float[AnyArray, " rows"],
) -> YearlyMaxima:
    """Find each year's maximum, and judge whether the year is complete.

    A year is complete if it covers `min_coverage` of the required time, both plainly and with each
    month weighted by how often it holds the maximum.

    Args:
        monthly_maxima: The maximum of each of the calendar's months.
        coverage: The share of each of those months that is observed.
        required: The share of January to December that a fully observed year has.
        start_month: The month, from 0, in which a year starts.
        min_coverage: The least share of the required time that a complete year has.
    """
    xp = namespace(monthly_maxima, coverage)
    peak_month = _by_year(monthly_maxima.values, start_month).argmax(2)
    monthly_positions = _by_year(monthly_maxima.positions, start_month)
    positions = xp.take_along_axis(monthly_positions, peak_month[..., None], axis=2)[..., 0]
    has_values = positions >= 0

    required = take(required, (start_month[:, None] + np.arange(12)) % 12)[:, None]
    shortfall = xp.maximum(required - _by_year(coverage, start_month), 0)
    observed_share = 1 - shortfall.sum(2) / xp.maximum(required.sum(2), _TINY)
    least_share = _WHOLE_YEAR * min_coverage[:, None]
    covers_enough = observed_share >= least_share - 1e-9

    missing_shares = shortfall / xp.maximum(required, _TINY)
    trusted_peak_month = xp.where(covers_enough & has_values, peak_month, -1)
    covers_stormy_months = _least_miss_chance(missing_shares, trusted_peak_month) <= 1 - least_share
    return YearlyMaxima(positions, has_values, covers_enough & covers_stormy_months)


def _by_year(
    by_month: Shaped[AnyArray, "rows months"], start_month: Int[AnyArray, " rows"]
) -> Shaped[AnyArray, "rows years 12"]:
    """Regroup the calendar's months into years that begin at each row's `start_month`."""
    rows, months = by_month.shape
    shifted = take(by_month, start_month[:, None] + np.arange(months - 12), 0)
    return shifted.reshape(rows, months // 12 - 1, 12)


def _least_miss_chance(
    missing_shares: Float[AnyArray, "rows years 12"], peak_month: Int[AnyArray, "rows years"]
) -> Float[AnyArray, "rows years"]:
    """The chance that a year's true maximum fell in its gaps, less two standard errors.

    Each month's chance of holding the maximum is estimated from `peak_month`, where -1 leaves a
    year out.
    """
    xp = namespace(missing_shares, peak_month)
    peaks_by_month = scatter("add", np.zeros((len(peak_month), 12)), peak_month, 1)
    year_count = xp.maximum(peaks_by_month.sum(1, keepdims=True), 1)
    chance = (missing_shares * peaks_by_month[:, None]).sum(2) / year_count
    standard_error = xp.sqrt(xp.maximum(chance * (1 - chance), 0) / year_count)
    return chance - 2 * standard_error
