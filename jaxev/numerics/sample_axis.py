"""Labels that show when the last axis of a user's data is not one sample of extremes.

pandas and xarray objects are known here by their attributes, so that neither is imported.
"""

import re
from typing import Any, NamedTuple

import numpy as np

from jaxev.numerics.notes import warn

_TIME_NAME = re.compile(r"(\w+[ _])?(year|time|date)s?", re.I)
# The values along such a dimension are a sample, even where another dimension is time.
_SAMPLE_NAME = re.compile(
    r"(member|ensemble|reali[sz]ation|number|run|sample|draw|extreme|peak|window)s?", re.I
)
_YEAR_TEXT = re.compile(r"(\d{4})(\.0|[/-]\d\d|[/-]\d{4})?")
_DATE_TEXT = re.compile(r"\d{4}-\d\d-\d\d.*|\d\d?[/.]\d\d?[/.]\d{4}.*")
# More values under one year's label than this are days, unless they are a very large ensemble.
_MOST_RUNS = 350
_YEARS = (1500, 2500)
_UNLABELLED = "If the layout is meant, pass the bare array, with .to_numpy()"


class _Axis(NamedTuple):
    """`labels` is a pandas Index."""

    name: str
    labels: Any


def _are_dates(labels: Any) -> bool:
    if len(labels) == 0:
        return False
    return hasattr(labels[0], "month") or bool(_DATE_TEXT.fullmatch(str(labels[0])))


def _are_years(labels: Any) -> bool:
    """Years that mostly follow each other, written as 1980 or as 1980/81."""
    if len(labels) < 2 or not all(_YEAR_TEXT.fullmatch(str(label)) for label in labels):
        return False
    years = np.array([int(str(label)[:4]) for label in labels])
    is_yearly = np.median(np.abs(np.diff(years))) == 1
    return bool(is_yearly and _YEARS[0] <= years.min() and years.max() <= _YEARS[1])


def is_time_axis(labels: Any, name: str | None = None) -> bool:
    """Whether a pandas Index holds dates or years, or is named as if it did."""
    is_named = bool(_TIME_NAME.fullmatch(str(name or labels.name)))
    return is_named or _are_dates(labels) or _are_years(labels)


def _axes_of(values: Any) -> list[_Axis]:
    """None for a bare array."""
    if hasattr(values, "get_index"):
        return [_axis_along(values, dim) for dim in values.dims]
    return [_Axis(str(labels.name), labels) for labels in getattr(values, "axes", [])]


def _axis_along(array: Any, dim: Any) -> _Axis:
    """A dimension with no labels of its own takes those of a coordinate of times along it."""
    for name, coordinate in array.coords.items():
        if (
            dim not in array.coords
            and coordinate.dims == (dim,)
            and _TIME_NAME.fullmatch(str(name))
        ):
            return _Axis(str(name), coordinate.to_index())
    return _Axis(str(dim), array.get_index(dim))


def check_sample_axis(values: Any, yearly: bool) -> None:
    """Refuse labelled data whose years are not last, or that is a series where maxima are `yearly`."""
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
    has_times_first = any(is_time_axis(x.labels, x.name) and len(x.labels) > 1 for x in leading)
    if has_column_of_times or (has_times_first and not _SAMPLE_NAME.fullmatch(last.name)):
        raise ValueError(
            "each sample must lie along the last axis, but these data have their times along "
            "another, so each time would get a fit of its own; use jaxev.analyse for one site or "
            f"jaxev.analyse_grid for many, or transpose them. {_UNLABELLED}"
        )
    has_named_columns = is_table and all(isinstance(name, str) for name in last.labels)
    if has_named_columns and leading[0].labels.dtype.kind == "i":
        warn(
            "each row of the table is taken as one sample; if each column is a site, "
            "transpose it, or use jaxev.analyse on a column"
        )


def _year_of(time: Any) -> Any:
    return time.year if hasattr(time, "year") else tuple(re.findall(r"\d{4}", str(time))[:1])


def _require_one_a_year(times: Any) -> None:
    if not _are_dates(times):
        if len(times) > _MOST_RUNS * times.nunique():
            warn("each year has hundreds of values; if they are a series, use jaxev.analyse")
        return
    # The runs of an ensemble share their times.
    distinct = times.unique().dropna()
    years = {_year_of(time) for time in distinct}
    # A calendar year can hold the maxima of two winters.
    if len(distinct) > 2 * len(years):
        raise ValueError(
            f"these are {len(distinct):,} times in {len(years):,} years, so they are a series and "
            "not yearly maxima; use jaxev.analyse, which finds the extremes first, or for many "
            f"sites jaxev.analyse_grid. {_UNLABELLED}"
        )
