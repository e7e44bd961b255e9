"""Times on any calendar, as the seconds and months that the kernels work with."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxev.extremes.clock import DAY, Calendar, Clock
from jaxev.records.time_axes import are_times
from jaxev.records.time_axes import find_time as find_time
from jaxev.records.times import is_model_time

_DAYS_A_YEAR = {"360_day": 360, "noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366}


class Timeline(NamedTuple):
    """Times in rising order, from 0 at the first. `order` picks them from the data's own axis."""

    order: Int[np.ndarray, " time"]
    seconds: Float[np.ndarray, " time"]
    calendar: Calendar

    @classmethod
    def of(cls, times: Any) -> "Timeline | None":
        """From datetime64, cftime or whole years. Anything else counts items, and has no timeline."""
        if not isinstance(times, pd.DatetimeIndex):
            times = np.asarray(times)
            whole = times.dtype.kind in "fiu" and len(times) and not (times % 1).any()
            if whole and 1000 < times.min() <= times.max() < 9999:
                times = (times.astype(np.int64) - 1970).astype("datetime64[Y]")
            if not are_times(times):
                return None
        return cls.of_dates(times)

    @classmethod
    def of_dates(cls, times: Any) -> "Timeline":
        if (missing := pd.isna(times).sum()) > 0:
            raise ValueError(f"{missing} of the times are missing")
        seconds, calendar = (_on_model_calendar if is_model_time(times[0]) else _ordinary)(times)
        if (seconds[1:] >= seconds[:-1]).all():
            return cls(np.arange(len(seconds)), seconds, calendar)
        order = np.argsort(seconds, kind="stable")
        return cls(order, seconds[order], calendar)

    @property
    def clock(self) -> Clock:
        seconds: Any = self.seconds
        return Clock(seconds, self.calendar)

    @property
    def year(self) -> Int[np.ndarray, " time"]:
        return self.calendar.first_year + np.asarray(self.calendar.month_number(self.seconds)) // 12

    @property
    def month(self) -> Int[np.ndarray, " time"]:
        return np.asarray(self.calendar.month_number(self.seconds)) % 12 + 1

    @property
    def day(self) -> Int[np.ndarray, " time"]:
        month_starts = self.calendar.edges[self.calendar.month_number(self.seconds)]
        return ((self.seconds - month_starts) // DAY).astype(int) + 1

    @property
    def decimal_year(self) -> Float[np.ndarray, " time"]:
        januaries = self.calendar.edges[::12]
        return self.calendar.first_year + np.interp(self.seconds, januaries, range(len(januaries)))

    @property
    def days_a_year(self) -> float:
        return self.calendar.year / DAY

    def in_own_order(self, x: np.ndarray) -> np.ndarray:
        return x[np.argsort(self.order)]


def _ordinary(times: Any) -> tuple[np.ndarray, Calendar]:
    times = pd.DatetimeIndex(times)
    first, last = times.min(), times.max()
    months = np.arange(12 * (first.year - 1970), 12 * (last.year - 1969) + 1)
    edges = pd.DatetimeIndex(months.astype("datetime64[M]").astype("datetime64[s]"))
    if times.tz is not None:
        edges = edges.tz_localize(times.tz, np.ones(len(edges), bool), "shift_forward")
    # Counted in ticks, since a difference of nanoseconds overflows after 292 years.
    ticks, start = np.timedelta64(1, "s") // np.timedelta64(1, times.unit), times.asi8.min()
    seconds = (times.asi8 - start).view(np.uint64) / ticks
    starts = (edges.as_unit("s").asi8 - start // ticks) - start % ticks / ticks
    return seconds, Calendar.around(starts, first.year, 365.25 * DAY)


def _on_model_calendar(times: Any) -> tuple[np.ndarray, Calendar]:
    first, last = min(times), max(times)
    january = first.replace(month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
    edges = [
        january.replace(year=first.year + month // 12, month=month % 12 + 1)
        for month in range(12 * (last.year - first.year + 1) + 1)
    ]
    seconds, starts = (np.array([(t - first).total_seconds() for t in x]) for x in (times, edges))
    return seconds, Calendar.around(
        starts, first.year, _DAYS_A_YEAR.get(first.calendar, 365.25) * DAY
    )
