"""The time axis of a NetCDF variable or a DataArray: finding it, and decoding its numbers."""

import contextlib
import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxev.extremes.clock import DAY
from jaxev.numerics.notes import collect_notes
from jaxev.records.columns import list_columns
from jaxev.records.dates import from_decimal_years, from_numbers, from_parts
from jaxev.records.library_warnings import ignore_warnings
from jaxev.records.stamps import from_text
from jaxev.records.time_finding import PARTS, is_named
from jaxev.records.times import is_model_time

_AXIS_NAMES = r"time\w*|\w*_time|t|date\w*|years?"
_CALENDAR_UNITS = re.compile(r"(?:common_|calendar[_ ])?(year|yr|month|mon)s?\s+since\s+(.*)", re.I)
_ABSOLUTE = re.compile(r"(day|month|year) as %Y")
_ORDINARY = ("standard", "gregorian", "proleptic_gregorian")


def has_time_units(variable: Any) -> bool:
    units = str(variable.attrs.get("units"))
    return variable.dtype.kind in "fiu" and (" since " in units or bool(_ABSOLUTE.match(units)))


def _model_dates(months: np.ndarray, calendar: str) -> np.ndarray:
    """The times at these counts of months, whole or not, from the start of year 0."""
    import cftime

    def start(month: int) -> Any:
        return cftime.datetime(
            month // 12, month % 12 + 1, 1, calendar=calendar, has_year_zero=True
        )

    pairs = ((start(int(x // 1)), start(int(x // 1) + 1), x % 1) for x in months)
    return np.array([first + (last - first) * share for first, last, share in pairs])


def _decode(variable: Any) -> np.ndarray:
    import cftime
    import xarray as xr

    units, values = str(variable.attrs["units"]).strip(), variable.values
    calendar = str(variable.attrs.get("calendar", "standard")).lower()
    calendar = "proleptic_gregorian" if calendar in _ORDINARY else calendar
    counted, absolute = _CALENDAR_UNITS.match(units), _ABSOLUTE.match(units)
    if not counted and not absolute:
        return xr.decode_cf(xr.Dataset({"clock": variable}))["clock"].values
    if np.isnan(numbers := np.ravel(values).astype(np.float64)).any():
        raise ValueError("some are missing")
    if counted:
        year, month, day = [*map(int, re.findall(r"\d+", counted[2])), 1, 1][:3]
        months = 12 * year + month - 1 + numbers * (12 if counted[1].lower()[0] == "y" else 1)
        months, days = np.round(months, 5), np.full(len(numbers), min(day, 28) - 1.0)
    elif absolute and absolute[1] == "day":
        months, days = 12 * (numbers // 1e4) + numbers // 100 % 100 - 1, numbers % 100 - 1
    elif absolute and absolute[1] == "month":
        months, days = 12 * (numbers // 100) + numbers % 100 - 1, 0 * numbers
    else:
        months, days = 12 * numbers, 0 * numbers
    distinct, of_time = np.unique(months, return_inverse=True)
    origin = "seconds since 2000-01-01"
    seconds = cftime.date2num(_model_dates(distinct, calendar), origin, calendar, True)[of_time]
    seconds = np.round(seconds + days * DAY).astype(np.int64).reshape(np.shape(values))
    if calendar == "proleptic_gregorian":
        return np.datetime64("2000-01-01", "s") + seconds
    return cftime.num2date(seconds, origin, calendar, has_year_zero=True)


def decode_times(variable: Any) -> np.ndarray:
    """The times of an xarray Variable with units such as "months since 1950-01-01"."""
    try:
        # xarray warns when it falls back on cftime, and cftime warns of a year 0.
        with ignore_warnings(RuntimeWarning, UserWarning):
            return _decode(variable)
    except (ValueError, OverflowError, TypeError):
        raise ValueError(
            f"times in units of {variable.attrs['units']!r} cannot be read, or some are missing"
        ) from None


def are_times(values: Any) -> bool:
    return values.dtype.kind == "M" or (
        values.dtype == object and values.size and hasattr(np.asarray(values).flat[0], "timetuple")
    )


def within_bounds(times: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Times that close their intervals, all moved back by one step, or by a day if that is less.

    The maximum of 2019 that is stamped 1 January 2020 would otherwise count as that of 2020.
    """
    if times.dtype.kind != bounds.dtype.kind:
        return times
    starts, ends = bounds.T
    day = datetime.timedelta(1) if times.dtype == object else np.timedelta64(1, "D")
    # cftime cannot compare dates of different calendars.
    with contextlib.suppress(TypeError):
        if (times == ends).all() and (starts <= ends).all():
            steps = np.diff(np.unique(times))
            longest_interval = (ends - starts).max()
            shortest_step = steps.min() if len(steps) else day
            return times - min(longest_interval, shortest_step, day)
    return times


def _by_content(axis: Any) -> np.ndarray | None:
    """The times on an axis that gives them with units, as text, as years or as packed dates."""
    if are_times(axis):
        return axis.values
    if has_time_units(axis):
        return decode_times(axis.variable)
    cells, times = pd.Series(axis.values), None
    # An axis may be tried and then passed over, so notes on its dates are discarded.
    with collect_notes():
        if axis.dtype.kind in "USO":
            text = pd.Series(axis.values.astype(str), dtype="string")
            times = from_text(text, None) if text.str.match(r"\d{4}-\d\d").all() else None
        elif axis.dtype.kind in "fiu" and is_named(axis.name, _AXIS_NAMES + "|" + PARTS["year"]):
            if is_named(axis.name, "(model_?)?years?") and 0 < cells.min() <= cells.max() < 9999:
                times = from_decimal_years(cells) if (cells % 1).any() else from_parts(cells)
            elif cells.min() > 1000 and not 1e4 <= cells.max() < 1e5:
                times = from_numbers(cells)
    return None if times is None or times.hasnans else times.to_numpy()


def find_time(data: Any, name: str | None) -> tuple[str, np.ndarray]:
    """The dimension of a DataArray along which its samples lie, and the times or labels on it.

    With the name "none", the labels only count the samples.
    """
    if 0 in data.shape:
        raise ValueError(f"{data.name or 'the data'} is empty: its sizes are {dict(data.sizes)}")
    if name is not None and name.lower() == "none":
        dim, times = find_time(data, None)
        return dim, np.arange(len(times))
    axes = {str(key): x for key, x in data.coords.items() if x.ndim == 1}
    names = list(dict.fromkeys([*map(str, data.dims), *axes]))
    if name is not None and name not in names:
        raise ValueError(f"no dimension {name!r}; the dimensions are {list_columns(data.dims)}")
    if name is not None:
        names = [name, *(key for key in axes if axes[key].dims == data[name].dims)]
    plain = [
        key for key in names if key in axes and (are_times(axes[key]) or has_time_units(axes[key]))
    ]
    # A reference time beside the axis is not the axis.
    plain.sort(key=lambda key: (key != name, axes[key].size == 1))
    named = [key for key in names if key == name or is_named(key, _AXIS_NAMES)]
    for key in (
        *plain,
        *named,
        *(key for key in names if key in axes and axes[key].dtype.kind in "USO"),
    ):
        if key in axes and (found := _by_content(axes[key])) is not None:
            return str(axes[key].dims[0]), found
    if not named:
        raise ValueError(
            f"{data.name or 'the data'} has no time axis; if one of its dimensions "
            f"({list_columns(data.dims)}) holds ready-made maxima, name it with `time=`"
        )
    axis = data[named[0]]
    if name is None and re.match(r"(sec|min|hour|day|month)", str(axis.attrs.get("units")), re.I):
        raise ValueError(
            f"{named[0]} is in {axis.attrs['units']!r} from no stated date; give it units such as "
            "'days since 1950-01-01', or name it with `time=` if it holds ready-made maxima"
        )
    return str(axis.dims[0]), axis.values


def join_times(axes: Sequence[np.ndarray]) -> np.ndarray:
    """The times of several files as one array. Those past 2262 may have come as cftime."""
    calendars = {
        times[0].calendar if is_model_time(times[0]) else "standard" if are_times(times) else "none"
        for times in axes
    }
    if len(axes) > 1 and calendars <= set(_ORDINARY):
        axes = [
            np.array(
                [t.isoformat() for t in times] if times.dtype == object else times, "datetime64[us]"
            )
            for times in axes
        ]
    elif len(calendars) > 1:
        raise ValueError(f"the files have different calendars: {', '.join(sorted(calendars))}")
    return np.concatenate(axes)
