"""Deciding what a site's data are, and drawing from them the extremes that a model needs."""

import dataclasses
import warnings
from typing import Any

import numpy as np
import pandas as pd

from jaxev.distributions import Family, resolve_family
from jaxev.estimators.bounds import lift_over, read_bounds
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.precision import as_numbers
from jaxev.numerics.status import JaxevWarning
from jaxev.records.blocks import block_maxima
from jaxev.records.exposure import is_event_list
from jaxev.records.extremes import Extremes
from jaxev.records.peaks import check_threshold, choose_threshold, storm_peaks
from jaxev.records.series import SECONDS_PER_YEAR, as_record, as_seconds, find_column, valid_rows
from jaxev.sites.preparation import select
from jaxev.sites.settings import Settings
from jaxev.validation.threshold import select_threshold

# The candidates for an automatic threshold are the storms over this quantile of a series.
AUTO_QUANTILE = 0.95
AS_GIVEN = "the intervals take it as given, so they leave out the uncertainty of that choice"


def choose_family(settings: Settings, may_be_maxima: bool) -> Family:
    """The model asked for. By default a GPD, unless the data can only be yearly maxima."""
    given = [
        n for n in ("threshold", "quantile", "years", "block") if getattr(settings, n) is not None
    ]
    family = resolve_family(settings.model or ("gev" if may_be_maxima and not given else "gpd"))
    if given and not family.uses_threshold:
        raise ValueError(f"{family.name} is a model of yearly maxima, and takes no --{given[0]}")
    if settings.years is not None and not 0 < settings.years < np.inf:
        raise ValueError(f"years must be positive and finite, not {settings.years:g}")
    return family


def is_yearly(seconds: np.ndarray) -> bool:
    return len(seconds) > 1 and np.median(np.diff(seconds)) > SECONDS_PER_YEAR * 0.75


def _independent(
    table: pd.DataFrame,
    column: Any,
    family: Family,
    settings: Settings,
    span: float | None,
    keep_all: bool,
) -> Extremes:
    if not family.uses_threshold:
        return Extremes(table, column, None, float(len(table)), span, settings.minima)
    if (years := settings.years or span) is None:
        raise ValueError("the data have no times, so give the length of the record with --years")
    values = table[column].to_numpy()
    threshold = choose_threshold(
        values, settings.given_threshold, settings.quantile, settings.minima
    )
    threshold = float(np.nextafter(values.min(), -np.inf)) if keep_all else threshold
    beyond = values < threshold if settings.minima else values > threshold
    return Extremes(table[beyond], column, threshold, years, span, settings.minima)


def with_central_values(data: Any, value: Any | None, settings: Settings) -> tuple[Any, Any | None]:
    """Where a table gives only bounds, add a column of values that lie within them."""
    if (
        value is not None
        or not isinstance(data, pd.DataFrame)
        or None in (settings.lower, settings.upper)
    ):
        return data, value
    bounds = [
        as_numbers(data[find_column(data, name)], str(name))
        for name in (settings.lower, settings.upper)
    ]
    values, below, above = read_bounds(None, None, *bounds)
    if settings.given_threshold is not None and not isinstance(data.index, pd.DatetimeIndex):
        sign, (below, above) = (-1, (above, below)) if settings.minima else (1, (below, above))
        threshold = np.array(sign * settings.given_threshold)
        values = sign * lift_over(threshold, sign * values, below, above, settings.minima)[0]
    return data.assign(**{"bounded value": values}), "bounded value"


def extract(
    data: Any, value: Any | None, settings: Settings, storm_quantile: float | None = None
) -> tuple[Extremes, Family]:
    """The extremes of a series, a list of events or an array, and the family to fit to them.

    With a `storm_quantile` the threshold is left for later: a series gives its storms over that
    quantile, and a list gives all of its events.
    """
    as_seconds(settings.separation)
    if settings.threshold == "auto":
        settings = dataclasses.replace(
            settings, threshold=_automatic_threshold(data, value, settings)
        )
    keep_all = storm_quantile is not None
    if isinstance(data, Extremes):
        if settings.threshold is not None or settings.quantile is not None:
            raise ValueError(
                "these extremes have their threshold already; pass their values to set another"
            )
        return data, choose_family(settings, data.threshold is None)
    if not isinstance(data, pd.Series | pd.DataFrame):
        data = pd.Series(data)
    table, column = valid_rows(data, value)
    record = None
    if isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex) or any(
        x.kind == "M" for x in table.dtypes
    ):
        record = as_record(table, column)
        table = record.table
    directions = (
        None if settings.direction is None else table[find_column(table, settings.direction)]
    )
    where, peak = select(
        settings, table.index, (-1 if settings.minima else 1) * table[column].to_numpy(), directions
    )
    if where is not None and not where.any():
        raise NoEstimate("the selected months and sector hold no data")
    yearly = record is None or is_yearly(record.seconds)
    family = choose_family(settings, yearly)
    events = record is not None and not yearly and is_event_list(record.seconds)
    _say_what_is_assumed(
        record is None and settings.model is None and not family.uses_threshold, events
    )
    common: dict[str, Any] = {
        "separation": settings.separation,
        "minima": settings.minima,
        "where": where,
    }
    if record is None or yearly or (events and family.uses_threshold):
        span = record and (
            float(len(table)) if yearly and family.uses_threshold else record.span_years
        )
        found = _independent(
            table if where is None else table[where], column, family, settings, span, keep_all
        )
    elif family.uses_threshold:
        quantile = storm_quantile or settings.quantile
        found = storm_peaks(
            table,
            column,
            threshold=settings.given_threshold,
            quantile=quantile,
            block=settings.block,
            **common,
        )
        found = dataclasses.replace(found, years=settings.years or found.years or None)
    else:
        coverage = 0 if events else settings.min_coverage
        found = block_maxima(
            table, column, year_start=settings.year_start, min_coverage=coverage, **common
        )
    return dataclasses.replace(found, peak_direction=None if peak is None else float(peak)), family


def _automatic_threshold(data: Any, value: Any | None, settings: Settings) -> float:
    check_threshold(settings.threshold, settings.quantile)
    family = choose_family(settings, may_be_maxima=False)
    candidates, _ = extract(
        data, value, dataclasses.replace(settings, threshold=None, model=family.name), AUTO_QUANTILE
    )
    sign = -1 if settings.minima else 1
    threshold = sign * float(
        select_threshold(sign * np.append(candidates.values, np.nan), seed=settings.seed).threshold
    )
    if np.isnan(threshold):
        raise NoEstimate(f"{len(candidates)} peaks are too few to choose a threshold from")
    warnings.warn(
        f"the threshold {threshold:g} was chosen from the data; {AS_GIVEN}",
        JaxevWarning,
        stacklevel=3,
    )
    return threshold


def _say_what_is_assumed(undated_maxima: bool, events: bool) -> None:
    if undated_maxima:
        message = (
            "with no times, the values are taken as yearly maxima; "
            "peaks need --threshold and --years"
        )
        warnings.warn(message, JaxevWarning, stacklevel=3)
    if events:
        message = (
            "the times are days apart and irregular, so the rows are taken as independent events"
        )
        warnings.warn(message, JaxevWarning, stacklevel=3)
