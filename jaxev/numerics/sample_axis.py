"""Labels that show when the last axis of a user's data is not one sample of extremes.

pandas and xarray objects are known here by their attributes, so that neither is imported.
"""

import re
from typing import Any

import numpy as np

from jaxev.numerics.notes import warn

_TIME_NAME = re.compile(r"(\w+[ _])?(year|time|date)s?", re.I)
# The values along such a dimension are a sample, even where another dimension is time.
_SAMPLE_NAME = re.compile(r"(member|ensemble|reali[sz]ation|run|sample|draw|extreme|peak)s?", re.I)
_YEARS = (1500, 2500)
_UNLABELLED = "If the layout is meant, pass the bare array, with .to_numpy()"


def _are_dates(labels: Any) -> bool:
    return len(labels) > 0 and hasattr(labels[0], "month")


def are_times(labels: Any) -> bool:
    """Whether a pandas Index holds dates, or years in order, or is named as if it did."""
    if _are_dates(labels) or _TIME_NAME.fullmatch(str(labels.name)):
        return True
    if len(labels) < 2 or not all(re.fullmatch(r"\d{4}(\.0)?", str(x)) for x in labels):
        return False
    years = np.asarray(labels, np.float64)
    is_yearly = np.median(np.abs(np.diff(years))) == 1
    return bool(is_yearly and _YEARS[0] <= years.min() and years.max() <= _YEARS[1])


def _axes_of(values: Any) -> list[Any]:
    """A pandas Index for each axis; none for a bare array."""
    if hasattr(values, "dims"):
        return [values.get_index(dim).rename(dim) for dim in values.dims]
    return list(getattr(values, "axes", []))


def check_sample_axis(values: Any, yearly: bool) -> None:
    """Refuse labelled data whose years are not last, or that is a series where maxima are `yearly`."""
    axes = _axes_of(values)
    if not axes:
        return
    *leading, last = axes
    if are_times(last):
        if yearly:
            _require_one_a_year(last)
        return
    is_table = hasattr(values, "columns")
    has_column_of_times = is_table and any(_TIME_NAME.fullmatch(str(name)) for name in last)
    has_times_first = any(are_times(labels) and len(labels) > 1 for labels in leading)
    if has_column_of_times or (has_times_first and not _SAMPLE_NAME.fullmatch(str(last.name))):
        raise ValueError(
            "each sample must lie along the last axis, but these data have their times along "
            "another, so each time would get a fit of its own; use jaxev.analyse for one site or "
            f"jaxev.analyse_grid for many, or transpose them. {_UNLABELLED}"
        )
    if is_table and leading[0].dtype.kind == "i" and all(isinstance(x, str) for x in last):
        warn(
            "each row of the table is taken as one sample; if each column is a site, "
            "transpose it, or use jaxev.analyse on a column"
        )


def _require_one_a_year(times: Any) -> None:
    if not _are_dates(times):
        return
    # The runs of an ensemble share their times.
    distinct = times.unique().dropna()
    years = {time.year for time in distinct}
    # A calendar year can hold the maxima of two winters.
    if len(distinct) > 2 * len(years):
        raise ValueError(
            f"these are {len(distinct):,} times in {len(years):,} years, so they are a series and "
            "not yearly maxima; use jaxev.analyse, which finds the extremes first, or for many "
            f"sites jaxev.analyse_grid. {_UNLABELLED}"
        )
