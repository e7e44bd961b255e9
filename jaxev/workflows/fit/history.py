"""A record of floods with perception thresholds, as one with bounds for every year."""

from typing import Any

import numpy as np
import pandas as pd

from jaxev.extremes.low_floods import low_flood_threshold
from jaxev.numerics.precision import as_numbers
from jaxev.pipeline.options import derive, is_set
from jaxev.pipeline.settings import Settings
from jaxev.pipeline.terms import covariate_names
from jaxev.records.columns import find_column, valid_rows
from jaxev.records.history import flood_intervals, systematic_years
from jaxev.records.quality import bounds_of
from jaxev.workflows.fit import FitOptions


def with_quiet_years(
    record: pd.Series | pd.DataFrame, value: Any, options: FitOptions
) -> tuple[pd.DataFrame, Any, Settings]:
    """The record with a row for every year that was watched, its value, and the settings for it."""
    if any(covariate_names(options)) or is_set(options, "delta") or is_set(options, "minima"):
        raise ValueError("`perception=` takes no rounding, minima or covariates")
    if not isinstance(record, pd.Series | pd.DataFrame):
        raise ValueError("`perception=` needs a Series or a DataFrame, with the year of each flood")
    floods, value = _floods_as_ranges(record, value, options)
    years = flood_intervals(
        floods, options.perception, lesser=options.lesser, year_start=options.year_start
    )
    # The floods are in their years now, so the year's start has done its work.
    fixed = {"lower": "lower", "upper": "upper", "model": options.model or "gev", "year_start": 1}
    if options.censor_below == "auto":
        fixed["censor_below"] = _low_flood_level(systematic_years(years, options.perception))

    table = years.reset_index()
    # The report and its plots name the variable as the file does.
    name = "flood" if value is None or value in table else value
    table.insert(0, name, _central_values(table))
    units = record.attrs.get("units")
    if isinstance(units, dict):
        units = units.get(value or options.upper)
    table.attrs = record.attrs | {"units": {name: units}}
    return table, name, derive(Settings, options, **fixed)


def _floods_as_ranges(
    record: pd.Series | pd.DataFrame, value: Any, options: FitOptions
) -> tuple[pd.DataFrame, Any]:
    """Each flood's bounds, and the name of any column of peaks. A peak fills in a blank bound."""
    if options.lower is None and options.upper is None:
        table, value = valid_rows(record, value)
        lower, upper = bounds_of(table, value)
        return pd.DataFrame({"lower": lower, "upper": upper}, table.index), value
    if options.lower is None or options.upper is None or isinstance(record, pd.Series):
        raise ValueError("floods known as ranges need the two columns `lower=` and `upper=`")
    floods = pd.DataFrame(index=record.index)
    for side, column in (("lower", options.lower), ("upper", options.upper)):
        bounds = as_numbers(record[find_column(record, column)], column)
        if value is not None:
            peaks = as_numbers(record[find_column(record, value)], str(value))
            bounds = np.where(np.isnan(bounds), peaks, bounds)
        floods[side] = bounds
    if floods["lower"].isna().ne(floods["upper"].isna()).any():
        raise ValueError("a flood has only one of its bounds; write inf for one that is open")
    return floods, value


def _central_values(years: pd.DataFrame) -> pd.Series:
    """The middle of each range; or where one end is open, the other."""
    bounds = years[["lower", "upper"]]
    return bounds.where(np.isfinite(bounds)).mean(axis="columns")


def _low_flood_level(gauged: pd.DataFrame) -> float:
    """The level that the multiple Grubbs-Beck test finds in the gauged years."""
    is_measured = np.isfinite(gauged["lower"]) & np.isfinite(gauged["upper"])
    if not is_measured.any():
        raise ValueError('`censor_below="auto"` needs gauged years, outside the historical periods')
    peaks = _central_values(gauged[is_measured]).to_numpy()
    return float(low_flood_threshold(peaks[None])[0])
