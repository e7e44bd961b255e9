"""Times on any calendar, as the seconds and months that the kernels work with."""

from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, Shaped

from jaxev.extremes.clock import DAY, Calendar, Clock
from jaxev.records.time_axes import are_times
from jaxev.records.time_axes import find_time as find_time
from jaxev.records.times import is_model_time

Times: TypeAlias = pd.Index | np.ndarray

_DAYS_A_YEAR = {"360_day": 360, "noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366}


class Timeline(NamedTuple):
    """A record's times in rising order.

    Attributes:
        order: The position of each time on the data's axis.
        seconds: The seconds from the first time.
        calendar: Where the months start, on the same scale.
    """

    order: Int[np.ndarray, " time"]
    seconds: Float[np.ndarray, " time"]
    calendar: Calendar

    @classmethod
    def of(cls, times: Times) -> "Timeline | None":
        """The timeline of datetime64, cftime or whole years; or None for any other labels."""
        if isinstance(times, pd.DatetimeIndex):
            return cls.of_dates(times)
        labels = np.asarray(times)
        if _are_whole_years(labels):
            labels = (labels.astype(np.int64) - 1970).astype("datetime64[Y]")
        if not are_times(labels):
            return None
        return cls.of_dates(labels)

    @classmethod
    def of_dates(cls, times: Times) -> "Timeline":
        """The timeline of datetime64 or cftime dates, none of which may be missing."""
        missing_count = pd.isna(times).sum()
        if missing_count:
            raise ValueError(f"{missing_count} of the times are missing")
        if is_model_time(times[0]):
            seconds, calendar = _on_model_calendar(times)
        else:
            seconds, calendar = _on_gregorian_calendar(pd.DatetimeIndex(times))
        if (seconds[1:] >= seconds[:-1]).all():
            return cls(np.arange(len(seconds)), seconds, calendar)
        order = np.argsort(seconds, kind="stable")
        return cls(order, seconds[order], calendar)

    @property
    def clock(self) -> Clock:
        """These times as the kernels take them."""
        return Clock(self.seconds, self.calendar)

    @property
    def year(self) -> Int[np.ndarray, " time"]:
        """The calendar year of each time."""
        return self.calendar.first_year + np.asarray(self.calendar.month_number(self.seconds)) // 12

    @property
    def month(self) -> Int[np.ndarray, " time"]:
        """The month of each time, from 1 to 12."""
        return np.asarray(self.calendar.month_number(self.seconds)) % 12 + 1

    @property
    def day(self) -> Int[np.ndarray, " time"]:
        """The day of the month of each time, from 1."""
        month_starts = self.calendar.edges[self.calendar.month_number(self.seconds)]
        return ((self.seconds - month_starts) // DAY).astype(int) + 1

    @property
    def decimal_year(self) -> Float[np.ndarray, " time"]:
        """The year of each time, plus the share of that year that has gone by."""
        januaries = self.calendar.edges[::12]
        return self.calendar.first_year + np.interp(self.seconds, januaries, range(len(januaries)))

    @property
    def days_a_year(self) -> float:
        """The mean length of a year on this calendar."""
        return self.calendar.year / DAY

    def in_own_order(self, x: Shaped[np.ndarray, " time"]) -> Shaped[np.ndarray, " time"]:
        """Put values that are in order of time back in the order of the data's axis."""
        return x[np.argsort(self.order)]


def _are_whole_years(labels: np.ndarray) -> bool:
    if labels.dtype.kind not in "fiu" or not len(labels) or (labels % 1).any():
        return False
    return 1000 < labels.min() <= labels.max() < 9999


def _on_gregorian_calendar(times: pd.DatetimeIndex) -> tuple[Float[np.ndarray, " time"], Calendar]:
    """The seconds from the earliest time, and a calendar whose months start at local midnight."""
    first_year = times.min().year
    last_year = times.max().year
    months = np.arange(12 * (first_year - 1970), 12 * (last_year + 1 - 1970) + 1)
    month_starts = pd.DatetimeIndex(months.astype("datetime64[M]").astype("datetime64[s]"))
    if times.tz is not None:
        is_summer_time = np.ones(len(month_starts), bool)
        month_starts = month_starts.tz_localize(
            times.tz, ambiguous=is_summer_time, nonexistent="shift_forward"
        )

    # Counted in unsigned ticks, since a signed difference of nanoseconds overflows after 292 years.
    ticks_per_second = np.timedelta64(1, "s") // np.timedelta64(1, times.unit)
    first_tick = times.asi8.min()
    seconds = (times.asi8 - first_tick).view(np.uint64) / ticks_per_second
    first_second, spare_ticks = divmod(first_tick, ticks_per_second)
    edges = (month_starts.as_unit("s").asi8 - first_second) - spare_ticks / ticks_per_second
    return seconds, Calendar.around(edges, first_year, 365.25 * DAY)


def _on_model_calendar(times: Times) -> tuple[Float[np.ndarray, " time"], Calendar]:
    """The seconds from the earliest of some cftime dates, and their calendar."""
    first = min(times)
    last = max(times)
    january = first.replace(month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
    month_starts = [
        january.replace(year=first.year + month // 12, month=month % 12 + 1)
        for month in range(12 * (last.year - first.year + 1) + 1)
    ]
    seconds = np.array([(time - first).total_seconds() for time in times])
    edges = np.array([(start - first).total_seconds() for start in month_starts])
    year_length = _DAYS_A_YEAR.get(first.calendar, 365.25) * DAY
    return seconds, Calendar.around(edges, first.year, year_length)
