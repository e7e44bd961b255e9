"""The time axis of a NetCDF variable or a DataArray: finding it, and decoding its numbers."""

import contextlib
import datetime
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from jaxtyping import Float, Shaped

from jaxev.extremes.clock import DAY
from jaxev.numerics.notes import collect_notes
from jaxev.records.columns import list_columns
from jaxev.records.dates import from_decimal_years, from_numbers, from_parts
from jaxev.records.library_warnings import ignore_warnings
from jaxev.records.stamps import from_text
from jaxev.records.time_finding import PART_NAMES, is_named
from jaxev.records.times import is_model_time

if TYPE_CHECKING:
    import xarray as xr

# The attribute in which a variable keeps the length of its times' bounds, once it has lost those.
BOUNDS_SECONDS = "jaxev_bounds_seconds"
_AXIS_NAMES = r"time\w*|\w*_time|t|date\w*|years?"
# Two kinds of units that xarray cannot decode: "months since 1950-01", and CDO's "day as %Y%m%d".
_MONTHS_OR_YEARS_SINCE = re.compile(
    r"(?:common_|calendar[_ ])?(?P<unit>year|yr|month|mon)s?\s+since\s+(?P<origin>.*)", re.I
)
_PACKED_UNITS = re.compile(r"(?P<unit>day|month|year) as %Y")
_DURATION_UNITS = re.compile(r"sec|min|hour|day|month", re.I)
_WEEKS_SINCE = re.compile(r"^weeks?(?=\s+since\s)", re.I)
# These differ from the standard calendar only by leap seconds, which are ignored.
_ATOMIC_CALENDARS = ("utc", "tai")
_GREGORIAN_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
# Every month has a 28th, on every calendar.
_LAST_COMMON_DAY = 28
# Months are rounded, so that a fraction of a year such as 1/12 gives a whole month.
_MONTH_DECIMALS = 5
_YEAR_LIMIT = 9999
# Numbers up to this are taken to count the samples, unless their axis is named as years.
_LARGEST_COUNTER = 1000

Counts = Float[np.ndarray, " time"]


def has_time_units(variable: "xr.DataArray | xr.Variable") -> bool:
    """Whether a variable holds numbers that its units declare to be times."""
    units = str(variable.attrs.get("units"))
    return variable.dtype.kind in "fiu" and (" since " in units or bool(_PACKED_UNITS.match(units)))


def are_times(values: "np.ndarray | xr.DataArray | xr.Variable") -> bool:
    """Whether an array holds decoded times, as datetime64 or as date objects."""
    if values.dtype.kind == "M":
        return True
    if values.dtype != object or not values.size:
        return False
    return hasattr(np.asarray(values).flat[0], "timetuple")


def decode_times(variable: "xr.Variable") -> np.ndarray:
    """Decode the times of a variable with units such as "months since 1950-01-01".

    Args:
        variable: Numbers for which `has_time_units` holds, with any `calendar` attribute.

    Returns:
        An array of the same shape, of datetime64 or of cftime dates.

    Raises:
        ValueError: If the units cannot be read, or missing times prevent the decoding.
    """
    try:
        # xarray warns when it falls back on cftime, and cftime warns of a year 0.
        with ignore_warnings(RuntimeWarning, UserWarning):
            return _decode(variable)
    except (ValueError, OverflowError, TypeError):
        raise ValueError(
            f"times in units of {variable.attrs['units']!r} cannot be read, or some are missing"
        ) from None


def _decode(variable: "xr.Variable") -> np.ndarray:
    import xarray as xr

    variable = _in_usual_terms(variable)
    units = str(variable.attrs["units"]).strip()
    since = _MONTHS_OR_YEARS_SINCE.match(units)
    packed = _PACKED_UNITS.match(units)
    if since:
        months, days = _count_from_origin(_numbers(variable), since["unit"], since["origin"])
    elif packed:
        months, days = _unpack_dates(_numbers(variable), packed["unit"])
    else:
        return xr.decode_cf(xr.Dataset({"clock": variable}))["clock"].values
    calendar = str(variable.attrs.get("calendar", "standard")).lower()
    return _times_on_calendar(months, days, calendar, variable.shape)


def _in_usual_terms(variable: "xr.Variable") -> "xr.Variable":
    """The same times, with weeks as days and an atomic calendar as the standard one."""
    variable = variable.to_base_variable()
    attrs = dict(variable.attrs)
    if str(attrs.get("calendar")).lower() in _ATOMIC_CALENDARS:
        attrs["calendar"] = "standard"
    attrs["units"], is_in_weeks = _WEEKS_SINCE.subn("days", str(attrs["units"]).strip())
    if is_in_weeks:
        variable = variable.astype(np.float64) * 7
    variable.attrs = attrs
    return variable


def _numbers(variable: "xr.Variable") -> Counts:
    numbers = np.ravel(variable.values).astype(np.float64)
    if np.isnan(numbers).any():
        raise ValueError("some times are missing")
    return numbers


def _count_from_origin(numbers: Counts, unit: str, origin: str) -> tuple[Counts, Counts]:
    """Months or years since a date, as months since the start of year 0, and days beyond those."""
    origin_parts = [int(digits) for digits in re.findall(r"\d+", origin)]
    year, month, day = [*origin_parts, 1, 1][:3]
    months_per_unit = 12 if unit.lower().startswith("y") else 1
    months = np.round(12 * year + month - 1 + numbers * months_per_unit, _MONTH_DECIMALS)
    return months, np.full(len(numbers), min(day, _LAST_COMMON_DAY) - 1.0)


def _unpack_dates(numbers: Counts, unit: str) -> tuple[Counts, Counts]:
    """YYYYMMDD, YYYYMM or YYYY, as months since the start of year 0, and days beyond those."""
    if unit == "day":
        return 12 * (numbers // 1e4) + numbers // 100 % 100 - 1, numbers % 100 - 1
    if unit == "month":
        return 12 * (numbers // 100) + numbers % 100 - 1, np.zeros_like(numbers)
    return 12 * numbers, np.zeros_like(numbers)


def _times_on_calendar(
    months: Counts, days: Counts, calendar: str, shape: tuple[int, ...]
) -> np.ndarray:
    """The times at these months, whole or not, since the start of year 0, plus these days."""
    import cftime

    if calendar in _GREGORIAN_CALENDARS:
        calendar = "proleptic_gregorian"

    def month_start(count: int) -> cftime.datetime:
        year, month = divmod(count, 12)
        return cftime.datetime(year, month + 1, 1, calendar=calendar, has_year_zero=True)

    distinct_months, inverse = np.unique(months, return_inverse=True)
    dates = []
    for count in distinct_months:
        whole = int(count // 1)
        start = month_start(whole)
        dates.append(start + (month_start(whole + 1) - start) * (count % 1))

    units = "seconds since 2000-01-01"
    seconds = cftime.date2num(np.array(dates), units, calendar, has_year_zero=True)[inverse]
    seconds = np.round(seconds + days * DAY).astype(np.int64).reshape(shape)
    if calendar == "proleptic_gregorian":
        return np.datetime64("2000-01-01", "s") + seconds.astype("timedelta64[s]")
    return cftime.num2date(seconds, units, calendar, has_year_zero=True)


def interval_attribute(bounds: Shaped[np.ndarray, "time 2"]) -> dict[str, str]:
    """The attribute `BOUNDS_SECONDS`, if all these bounds are of one length, and otherwise none."""
    if not len(bounds) or pd.isna(bounds).any():
        return {}
    lengths = np.unique(pd.to_timedelta(bounds[:, 1] - bounds[:, 0]).total_seconds().round())
    if len(lengths) > 1 or lengths[0] <= 0:
        return {}
    return {BOUNDS_SECONDS: str(lengths[0])}


def within_bounds(
    times: Shaped[np.ndarray, " time"], bounds: Shaped[np.ndarray, "time 2"]
) -> Shaped[np.ndarray, " time"]:
    """Move times that close their intervals back by one step, or by a day if that is less.

    The maximum of 2019 that is stamped 1 January 2020 would otherwise count as that of 2020.

    Args:
        times: The decoded times of an axis.
        bounds: The start and the end of the interval that each time stands for.

    Returns:
        The moved times if every one is at the end of its interval, and otherwise `times`.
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


def find_time(data: "xr.DataArray", name: str | None) -> tuple[str, np.ndarray]:
    """The dimension along which a DataArray's samples lie, and the times or labels on it.

    Args:
        data: The array, whose times may still be numbers or text.
        name: The user's choice of dimension or coordinate, or None to find it. With "none" it is
            found too, but the labels only count the samples.

    Returns:
        The dimension's name, and its times as datetime64 or cftime dates. An axis that holds no
        times gives its labels as they are.

    Raises:
        ValueError: If the array is empty, has no dimension `name`, or has no time axis that can
            be read.
    """
    subject = data.name or "the data"
    if 0 in data.shape:
        raise ValueError(f"{subject} is empty: its sizes are {dict(data.sizes)}")
    if name is not None and name.lower() == "none":
        dim, times = find_time(data, None)
        return dim, np.arange(len(times))

    axes = {str(key): coord for key, coord in data.coords.items() if coord.ndim == 1}
    candidates = list(dict.fromkeys([*map(str, data.dims), *axes]))
    if name is not None:
        if name not in candidates:
            raise ValueError(f"no dimension {name!r}; the dimensions are {list_columns(data.dims)}")
        on_same_dim = [key for key, axis in axes.items() if axis.dims == data[name].dims]
        candidates = [name, *on_same_dim]

    with_labels = [key for key in candidates if key in axes]
    declared = [key for key in with_labels if are_times(axes[key]) or has_time_units(axes[key])]
    # The user's choice comes first, and a lone reference time last.
    declared.sort(key=lambda key: (key != name, axes[key].size == 1))
    named_as_time = [key for key in candidates if key == name or is_named(key, _AXIS_NAMES)]
    with_text = [key for key in with_labels if axes[key].dtype.kind in "USO"]
    for key in (*declared, *named_as_time, *with_text):
        if key not in axes:
            continue
        axis_times = _times_on_axis(axes[key])
        if axis_times is not None:
            return str(axes[key].dims[0]), axis_times

    if not named_as_time:
        raise ValueError(
            f"{subject} has no time axis; if one of its dimensions "
            f"({list_columns(data.dims)}) holds ready-made maxima, name it with `time=`"
        )
    axis = data[named_as_time[0]]
    units = axis.attrs.get("units")
    if name is None and _DURATION_UNITS.match(str(units)):
        raise ValueError(
            f"{named_as_time[0]} is in {units!r} from no stated date; give it units such as "
            "'days since 1950-01-01', or name it with `time=` if it holds ready-made maxima"
        )
    return str(axis.dims[0]), axis.values


def _times_on_axis(axis: "xr.DataArray") -> np.ndarray | None:
    """The times on an axis that gives them with units, as text, as years or as packed dates."""
    if are_times(axis):
        return axis.values
    if has_time_units(axis):
        return decode_times(axis.variable)
    # An axis may be tried and then passed over, so notes on its dates are discarded.
    with collect_notes():
        times = _parse_labels(axis)
    if times is None or times.hasnans:
        return None
    return times.to_numpy()


def _parse_labels(axis: "xr.DataArray") -> pd.Series | None:
    """The times on an axis with no units of time, if its labels look like any."""
    if axis.dtype.kind in "USO":
        text = pd.Series(axis.values.astype(str), dtype="string")
        if not text.str.match(r"\d{4}-\d\d").all():
            return None
        return from_text(text, None)

    if axis.dtype.kind not in "fiu":
        return None
    if not is_named(axis.name, f"{_AXIS_NAMES}|{PART_NAMES['year']}"):
        return None
    numbers = pd.Series(axis.values)
    if is_named(axis.name, "(model_?)?years?") and 0 < numbers.min() <= numbers.max() < _YEAR_LIMIT:
        if (numbers % 1).any():
            return from_decimal_years(numbers)
        return from_parts(numbers)
    # On an axis, five digits are not taken for a spreadsheet's days.
    has_five_digits = 1e4 <= numbers.max() < 1e5
    if numbers.min() > _LARGEST_COUNTER and not has_five_digits:
        return from_numbers(numbers)
    return None


def join_times(axes: Sequence[np.ndarray]) -> np.ndarray:
    """Join the time axes of several files, in the order given.

    Args:
        axes: Each file's times. Gregorian ones past 2262 may have come as cftime dates.

    Returns:
        One array. Several Gregorian axes are joined as datetime64 in microseconds.

    Raises:
        ValueError: If the files have different calendars.
    """
    calendars = {_calendar_name(times) for times in axes}
    if len(axes) > 1 and calendars <= set(_GREGORIAN_CALENDARS):
        axes = [_as_datetime64(times) for times in axes]
    elif len(calendars) > 1:
        raise ValueError(f"the files have different calendars: {', '.join(sorted(calendars))}")
    return np.concatenate(axes)


def _calendar_name(times: np.ndarray) -> str:
    if is_model_time(times[0]):
        return times[0].calendar
    if are_times(times):
        return "standard"
    return "none"


def _as_datetime64(times: np.ndarray) -> np.ndarray:
    if times.dtype == object:
        return np.array([time.isoformat() for time in times], "datetime64[us]")
    return np.array(times, "datetime64[us]")
