"""Whether files cover one period, and so hold different variables; or follow one another."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

_DAYS_IN_A_MONTH = 31


class Period(NamedTuple):
    """The first and the last of some times, in days on a scale that suits any calendar."""

    start: float
    end: float

    @classmethod
    def of(cls, times: pd.Index | np.ndarray) -> "Period | None":
        """The period of some times; or None if there are none, or they are only labels."""
        index = pd.Index(times)
        if not len(index) or not hasattr(index[0], "timetuple"):
            return None
        return cls(_in_days(index.min()), _in_days(index.max()))


def _in_days(time: pd.Timestamp) -> float:
    days = (12 * time.year + time.month) * _DAYS_IN_A_MONTH + time.day
    return days + time.hour / 24 + time.minute / 1440


def are_concurrent(first: Iterable[Period | None], second: Iterable[Period | None]) -> bool:
    """Whether two sets of files share over half of the time that the shorter set covers."""
    first_periods = _merged(first)
    second_periods = _merged(second)
    shared = sum(
        max(min(one.end, other.end) - max(one.start, other.start), 0)
        for one in first_periods
        for other in second_periods
    )
    return 2 * shared > min(_length(first_periods), _length(second_periods))


def _merged(periods: Iterable[Period | None]) -> list[Period]:
    """The periods in order, with those that overlap made into one."""
    merged: list[Period] = []
    for period in sorted(filter(None, periods)):
        if merged and period.start <= merged[-1].end:
            merged[-1] = Period(merged[-1].start, max(merged[-1].end, period.end))
        else:
            merged.append(period)
    return merged


def _length(periods: list[Period]) -> float:
    return sum(period.end - period.start for period in periods)
