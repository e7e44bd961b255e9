"""Durations from their names, such as "6h"."""

from collections.abc import Hashable, Iterable
from typing import Any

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
    """Return the columns that are named as durations are, by those names with no outer spaces."""
    named = {str(column).strip(): column for column in columns}
    return {name: column for name, column in named.items() if _is_a_duration(column)}


def _is_a_duration(column: Any) -> bool:
    if not str(column).strip()[:1].isdigit():
        return False
    try:
        return as_seconds(column) > 0
    except ValueError:
        return False
