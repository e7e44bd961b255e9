"""The time axis of gridded data, on any calendar."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxev.records.series import list_columns

_DAYS_A_YEAR = {"360_day": 360, "noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366}
_AXIS_NAMES = ("time", "year", "years")


class Timeline(NamedTuple):
    """Times in rising order. `order` picks them from the data's own axis."""

    order: Int[np.ndarray, " time"]
    seconds: Float[np.ndarray, " time"]
    year: Int[np.ndarray, " time"]
    month: Int[np.ndarray, " time"]
    days_a_year: float

    @classmethod
    def of(cls, times: Any) -> "Timeline | None":
        """From datetime64, cftime or whole years. Anything else counts items, and has no timeline."""
        times = np.asarray(times)
        if (
            times.dtype.kind in "fiu"
            and len(times)
            and (times % 1 == 0).all()
            and 1000 < times.min() <= times.max() < 9999
        ):
            times = (times.astype(np.int64) - 1970).astype("datetime64[Y]").astype("datetime64[s]")
        if not _are_times(times):
            return None
        if pd.isna(times).any():
            raise ValueError(f"{pd.isna(times).sum()} of the times are missing")
        order = np.argsort(times, kind="stable")
        times = times[order]
        if times.dtype.kind == "M":
            index = pd.DatetimeIndex(times)
            seconds = (index - index[0]).total_seconds().to_numpy()
            return cls(order, seconds, index.year.to_numpy(), index.month.to_numpy(), 365.25)
        seconds, year, month = np.transpose(
            [((t - times[0]).total_seconds(), t.year, t.month) for t in times]
        )
        days = _DAYS_A_YEAR.get(getattr(times[0], "calendar", ""), 365.25)
        return cls(order, seconds, year.astype(int), month.astype(int), days)


def _are_times(values: Any) -> bool:
    return values.dtype.kind == "M" or (
        values.dtype == object and hasattr(np.asarray(values).flat[0], "timetuple")
    )


def find_time(data: Any, name: str | None) -> tuple[str, np.ndarray]:
    """The dimension of a DataArray along which its samples lie, and the coordinate on it."""
    if 0 in data.shape:
        raise ValueError(f"{data.name or 'the data'} is empty: its sizes are {dict(data.sizes)}")
    axes = {str(key): x for key, x in data.coords.items() if x.ndim == 1}
    dated = [
        key for key in sorted(axes, key=lambda key: key not in data.dims) if _are_times(axes[key])
    ]
    if name is None:
        found = dated or [
            str(key) for key in (*data.dims, *axes) if str(key).lower() in _AXIS_NAMES
        ]
        if not found:
            raise ValueError(
                f"{data.name or 'the data'} has no time axis; if one of its dimensions "
                f"({list_columns(data.dims)}) holds ready-made maxima, name it with --time"
            )
        name = found[0]
    if name not in axes and name not in data.dims:
        raise ValueError(f"no dimension {name!r}; the dimensions are {list_columns(data.dims)}")
    dim = data[name].dims[0]
    return str(dim), data[
        next((key for key in (name, *dated) if key in dated and axes[key].dims == (dim,)), name)
    ].values
