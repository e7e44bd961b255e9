"""Yearly maxima from monthly ones, so that each site's year can start where its season does."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxev.extremes.buffers import Largest, scatter, take
from jaxev.extremes.exposure import DAYS, monthly, season_days
from jaxev.numerics.precision import namespace
from jaxev.numerics.types import AnyArray, Numeric

# A year that lacks only its last few days must count as whole.
_WHOLE = 360 / 365.25


class Years(NamedTuple):
    """Each year's maximum, whether the year holds any value, and whether it holds enough."""

    positions: Int[AnyArray, "rows years"]
    seen: Bool[AnyArray, "rows years"]
    complete: Bool[AnyArray, "rows years"]


def first_month(wanted: Bool[AnyArray, "rows 360"], year_start: int) -> Int[AnyArray, " rows"]:
    """The month, from 0, in which a year starts: a season that crosses the New Year stays whole."""
    xp = namespace(wanted)
    crosses = wanted[:, 0] & wanted[:, -1] & ~wanted.all(1) & (year_start == 1)
    opening = DAYS - xp.argmin(wanted[:, ::-1], axis=1)
    return xp.where(crosses, opening // (DAYS // 12) % 12, year_start - 1)


def needed_shares(
    by_day: Float[AnyArray, "rows 360"], wanted: Bool[AnyArray, "rows 360"]
) -> Float[AnyArray, "rows 12"]:
    """The share of each month that a whole year has. A season's ragged ends are not asked for."""
    whole_year = season_days(by_day).all(1, keepdims=True)
    return monthly(wanted & (whole_year | (by_day >= 0.5 * by_day.max(1, keepdims=True))))


def yearly_maxima(
    months: Largest,
    covered: Float[AnyArray, "rows months"],
    needed: Float[AnyArray, "rows 12"],
    start: Int[AnyArray, " rows"],
    min_coverage: Float[AnyArray, " rows"],
) -> Years:
    """A year is complete if it covers enough of the months that are needed, and of the stormy ones."""
    xp, (rows, count) = namespace(months, covered), covered.shape

    def by_year(array: Numeric) -> Numeric:
        return take(array, start[:, None] + np.arange(count - 12), 0).reshape(
            rows, count // 12 - 1, 12
        )

    values, covered = by_year(months.values), by_year(covered)
    needed = take(needed, (start[:, None] + np.arange(12)) % 12)[:, None]
    month = values.argmax(2)
    places = xp.take_along_axis(by_year(months.positions), month[..., None], axis=2)[..., 0]
    lacking = xp.maximum(needed - covered, 0)
    share = 1 - lacking.sum(2) / xp.maximum(needed.sum(2), 1e-12)
    enough = share >= _WHOLE * min_coverage[:, None] - 1e-9
    stormy = scatter("add", np.zeros((rows, 12)), xp.where(enough & (places >= 0), month, -1), 1)
    years = xp.maximum(stormy.sum(1, keepdims=True), 1)
    missed = (lacking / xp.maximum(needed, 1e-12) * stormy[:, None]).sum(2) / years
    surely_missed = missed - 2 * xp.sqrt(xp.maximum(missed * (1 - missed), 0) / years)
    complete = enough & (surely_missed <= 1 - _WHOLE * min_coverage[:, None])
    return Years(places, places >= 0, complete)
