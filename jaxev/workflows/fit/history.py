"""A record of floods with perception thresholds, as one with bounds for every year."""

from typing import Any

import pandas as pd

from jaxev.pipeline.options import derive, is_set
from jaxev.pipeline.settings import Settings
from jaxev.pipeline.terms import covariate_names
from jaxev.records.history import flood_intervals
from jaxev.workflows.fit import FitOptions


def with_quiet_years(
    record: pd.DataFrame, value: Any, options: FitOptions
) -> tuple[pd.DataFrame, Any, Settings]:
    """The record with a row for every year that was watched, its value, and the settings for it."""
    has_covariates = any(covariate_names(options))
    if has_covariates or any(
        is_set(options, name) for name in ("lower", "upper", "delta", "minima")
    ):
        raise ValueError(
            "`perception=` takes no bounds, minima or covariates; for floods known as ranges, "
            "list each quiet year too, from 0 to its threshold, and use `lower=` and `upper=`"
        )
    years = flood_intervals(
        record[value], options.perception, lesser=options.lesser, year_start=options.year_start
    ).reset_index()
    # The report and its plots name the variable as the file does.
    name = "flood" if value in years else value
    years.insert(0, name, years["upper"])
    years.attrs = record.attrs | {"units": {name: record.attrs["units"].get(value)}}
    # The floods are in their years now, so the year's start has done its work.
    settings = derive(
        Settings, options, lower="lower", upper="upper", model=options.model or "gev", year_start=1
    )
    return years, name, settings
