"""Durations from their names, such as "6h"."""

import contextlib
import re
from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import Any

from jaxev.records.columns import without_units
from jaxev.records.descriptions import NamedDuration, duration_in_name
from jaxev.records.series import as_seconds

_MOST_DURATIONS = 50
_SECONDS_PER_HOUR = 3600


def hours_by_name(durations: str | Iterable[Any] | None) -> dict[str, float]:
    """Return the length in hours of each distinct duration, from the shortest up.

    Raises:
        ValueError: If one is not a positive duration, or there are too few or too many.

    Example:
        >>> hours_by_name("1d,30min")
        {'30min': 0.5, '1d': 24.0}
    """
    if isinstance(durations, str):
        durations = durations.split(",")
    names = {}
    for duration in durations or ():
        hours = as_seconds(duration, "a duration") / _SECONDS_PER_HOUR
        names[hours] = str(duration).strip()
    if not 2 <= len(names) <= _MOST_DURATIONS or 0 in names:
        raise ValueError(f'give 2 to {_MOST_DURATIONS} durations, such as `durations="1h,6h,24h"`')
    return {names[hours]: hours for hours in sorted(names)}


def duration_columns(columns: Iterable[Hashable]) -> dict[str, Hashable]:
    """Return the columns that are named for durations, such as "24 h (mm)", by those durations.

    They are the largest group whose names differ only in their durations. So a column such as
    "date of 24h" is not among them, and nor are "rain_1h" and "wind_10min" two of a kind.
    """
    groups: dict[str, dict[str, Hashable]] = defaultdict(dict)
    for column in columns:
        duration = _duration_of(column)
        if duration is not None:
            rest_of_name = re.sub(
                f"{re.escape(duration.text)}s?", "", without_units(column)
            ).strip()
            # pandas reads "1 day" but not "1-day", which it takes to be negative.
            groups[rest_of_name.lower()][re.sub(r"[_-]", " ", duration.text)] = column
    if len(groups.get("", ())) > 1:
        return groups[""]
    return max(groups.values(), key=len, default={})


def _duration_of(column: Hashable) -> NamedDuration | None:
    name = without_units(column).strip()
    # pandas would read "1/2 h" as two hours or as twelve.
    if re.fullmatch(r"(\d[\d.]*\s*[a-zA-Z]+\s*)+", name):
        with contextlib.suppress(ValueError):
            seconds = as_seconds(name)
            return NamedDuration(name, seconds) if seconds else None
    duration = duration_in_name(name)
    if duration is None or not duration.seconds:
        return None
    return duration
