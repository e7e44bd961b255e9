"""Labels that show when the last axis of a user's data is not one sample of extremes.

pandas and xarray objects are known here by their attributes, so that neither is imported.
"""

import re
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxev.numerics.notes import Note, warn

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_TIME_NAME = re.compile(r"(\w+[ _])?(year|time|date)s?", re.I)
# The values along such a dimension are a sample, even where another dimension is time.
_SAMPLE_NAME = re.compile(
    r"(member|ensemble|reali[sz]ation|number|run|sample|draw|extreme|peak|window)s?", re.I
)
_YEAR_TEXT = re.compile(r"(\d{4})(\.0|[/-]\d\d|[/-]\d{4})?")
_DATE_TEXT = re.compile(r"\d{4}-\d\d-\d\d.*|\d\d?[/.]\d\d?[/.]\d{4}.*")
# More values under one year's label than this are days, unless they are a very large ensemble.
_MAX_ENSEMBLE_SIZE = 350
_EARLIEST_YEAR = 1500
_LATEST_YEAR = 2500
_BARE_ARRAY_HINT = "If the layout is meant, pass the bare array, with .to_numpy()"


class _Axis(NamedTuple):
    """One axis of labelled data."""

    name: str
    labels: "pd.Index"


def _are_dates(labels: "pd.Index") -> bool:
    """Whether the labels are dates, as objects or as text, to judge by the first."""
    if len(labels) == 0:
        return False
    return hasattr(labels[0], "month") or bool(_DATE_TEXT.fullmatch(str(labels[0])))


def _are_years(labels: "pd.Index") -> bool:
    """Whether the labels are years that mostly follow each other, written as 1980 or as 1980/81."""
    if len(labels) < 2 or not all(_YEAR_TEXT.fullmatch(str(label)) for label in labels):
        return False
    years = np.array([int(str(label)[:4]) for label in labels])
    is_yearly = np.median(np.abs(np.diff(years))) == 1
    return bool(is_yearly and years.min() >= _EARLIEST_YEAR and years.max() <= _LATEST_YEAR)


def is_time_axis(labels: "pd.Index", name: str | None = None) -> bool:
    """Whether a pandas Index holds dates or years, or is named as if it did."""
    is_named = bool(_TIME_NAME.fullmatch(str(name or labels.name)))
    return is_named or _are_dates(labels) or _are_years(labels)


def _axes_of(values: Any) -> list[_Axis]:
    """Return the axes of an xarray or pandas object. A bare array has none."""
    if hasattr(values, "get_index"):
        return [_axis_along(values, dim) for dim in values.dims]
    return [_Axis(str(labels.name), labels) for labels in getattr(values, "axes", [])]


def _axis_along(array: "xr.DataArray", dim: Hashable) -> _Axis:
    """Return a dimension's axis. With no labels, it takes those of a coordinate of times along it."""
    if dim not in array.coords:
        for name, coordinate in array.coords.items():
            if coordinate.dims == (dim,) and _TIME_NAME.fullmatch(str(name)):
                return _Axis(str(name), coordinate.to_index())
    return _Axis(str(dim), array.get_index(dim))


def check_sample_axis(values: Any, yearly: bool) -> None:
    """Check that the last axis of labelled data is a sample of extremes, and warn if it may not be.

    Args:
        values: The user's data. A bare array is not checked.
        yearly: Whether the values should be yearly maxima.

    Raises:
        ValueError: If the times lie along another axis, or yearly maxima are really a series.
    """
    axes = _axes_of(values)
    if not axes:
        return
    *leading, last = axes
    if is_time_axis(last.labels, last.name):
        if yearly:
            _require_one_a_year(last.labels)
        return
    is_table = hasattr(values, "columns")
    has_column_of_times = is_table and any(_TIME_NAME.fullmatch(str(name)) for name in last.labels)
    has_times_first = any(
        is_time_axis(axis.labels, axis.name) and len(axis.labels) > 1 for axis in leading
    )
    if has_column_of_times or (has_times_first and not _SAMPLE_NAME.fullmatch(last.name)):
        raise ValueError(
            "each sample must lie along the last axis, but these data have their times along "
            "another, so each time would get a fit of its own; use jaxev.analyse for one site or "
            f"jaxev.analyse_grid for many, or transpose them. {_BARE_ARRAY_HINT}"
        )
    has_named_columns = is_table and all(isinstance(name, str) for name in last.labels)
    if has_named_columns and leading[0].labels.dtype.kind == "i":
        warn(
            Note.warning(
                "rows_as_samples",
                "each row of the table is taken as one sample",
                "if each column is a site, transpose it, or use jaxev.analyse on a column",
            )
        )


def _year_key(time: object) -> Hashable:
    """Return a key that is equal for dates in the same year, whether they are objects or text."""
    if hasattr(time, "year"):
        return time.year
    return tuple(re.findall(r"\d{4}", str(time))[:1])


def _require_one_a_year(times: "pd.Index") -> None:
    """Refuse dates that are too many for yearly maxima, and warn of years that repeat too often."""
    if not _are_dates(times):
        if len(times) > _MAX_ENSEMBLE_SIZE * times.nunique():
            warn(
                Note.serious(
                    "many_values_a_year",
                    "each year has hundreds of values",
                    "if they are a series, use jaxev.analyse",
                )
            )
        return
    # The runs of an ensemble share their times.
    distinct = times.unique().dropna()
    years = {_year_key(time) for time in distinct}
    # A calendar year can hold the maxima of two winters.
    if len(distinct) > 2 * len(years):
        raise ValueError(
            f"these are {len(distinct):,} times in {len(years):,} years, so they are a series and "
            "not yearly maxima; use jaxev.analyse, which finds the extremes first, or for many "
            f"sites jaxev.analyse_grid. {_BARE_ARRAY_HINT}"
        )
