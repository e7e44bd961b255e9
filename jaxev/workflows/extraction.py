"""Deciding what a site's data are, and drawing from them the extremes that a model needs."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from jaxev.extremes import extraction
from jaxev.extremes.bounds import lift_over, read_bounds
from jaxev.extremes.clock import Calendar, Clock
from jaxev.extremes.thresholds import check_threshold
from jaxev.methods.automatic import AS_GIVEN as AS_GIVEN
from jaxev.methods.threshold_choice import select_threshold
from jaxev.models.stationary import Stationary
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.notes import warn
from jaxev.numerics.orientation import Orientation
from jaxev.numerics.precision import as_numbers
from jaxev.records.arrangement import Arrangement
from jaxev.records.drawing import draw_extremes
from jaxev.records.extremes import Extremes
from jaxev.records.long_tables import arrange_rows
from jaxev.records.series import as_seconds, find_column
from jaxev.records.timeline import Timeline
from jaxev.records.times import is_dated
from jaxev.workflows.preparation import rules_for, select
from jaxev.workflows.settings import Settings
from jaxev.workflows.site_table import site_table
from jaxev.workflows.specification import base_model, specify

# The candidates for an automatic threshold are the storms over this quantile of a series.
AUTO_QUANTILE = 0.95
_MOST_YEARS = 2000


def choose_family(settings: Settings, may_be_maxima: bool) -> Any:
    """The model asked for; or its family, if it is a stationary one."""
    model = base_model(settings, may_be_maxima)
    return model.family if isinstance(model, Stationary) else model


def is_yearly(seconds: np.ndarray) -> bool:
    return extraction.is_yearly(Clock(seconds, Calendar.plain(seconds)))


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
    if settings.given_threshold is not None and not is_dated(data.index):
        sign, (below, above) = (-1, (above, below)) if settings.minima else (1, (below, above))
        threshold = np.array(sign * settings.given_threshold)
        values = sign * lift_over(threshold, sign * values, below, above, settings.minima)[0]
    return data.assign(**{"bounded value": values}), "bounded value"


def layout_of(data: pd.DataFrame | Extremes, settings: Settings) -> Arrangement:
    if isinstance(data, Extremes):
        return Arrangement.of(None, len(data))
    timeline = Timeline.of_dates(data.index) if is_dated(data.index) else None
    return arrange_rows(data, timeline, settings.members)


def extract(
    data: Any, value: Any | None, settings: Settings, storm_quantile: float | None = None
) -> tuple[Extremes, Any]:
    """The extremes of a series, a list of events or an array, and the family to fit to them.

    With a `storm_quantile` the threshold is left for later: a series gives its storms over that
    quantile, and a list gives all of its events.
    """
    as_seconds(settings.separation)
    if settings.threshold == "auto":
        threshold, peaks = _automatic_threshold(data, value, settings)
        given = dataclasses.replace(settings, threshold=threshold)
        found, family = extract(data, value, given, storm_quantile)
        return dataclasses.replace(found, candidates=peaks), family
    if isinstance(data, Extremes):
        if settings.threshold is not None or settings.quantile is not None:
            raise ValueError(
                "these extremes have their threshold already; pass their values to set another"
            )
        return data, choose_family(settings, data.threshold is None)
    check_threshold(settings.threshold, settings.quantile)
    table, column = site_table(data, value, settings, screen=False)
    layout = layout_of(table, settings)
    timeline = layout.timeline
    family = choose_family(settings, timeline is None or layout.is_yearly)
    if timeline is None:
        check_undated(settings, family, len(table), _said_undated(table), table[column].to_numpy())
    directions = (
        None if settings.direction is None else table[find_column(table, settings.direction)]
    )
    where, peak = select(
        settings,
        table.index,
        Orientation(settings.minima).values(table[column].to_numpy()),
        directions,
    )
    if where is not None and not where.any():
        raise NoEstimate("the selected months and sector hold no data")
    rules = rules_for(settings, family.uses_threshold, storm_quantile)
    found = draw_extremes(
        table, column, layout, rules, settings.given_threshold, settings.minima, where
    )
    peak_direction = None if peak is None else float(peak)
    years = found.years or (None if family.uses_threshold else 0.0)
    return dataclasses.replace(found, peak_direction=peak_direction, years=years), family


def _said_undated(table: pd.DataFrame) -> bool:
    return (table.attrs.get("reading", {}).get("time") or "").lower() == "none"


def check_undated(
    settings: Settings, family: Any, count: int, said: bool, values: np.ndarray | None = None
) -> None:
    """Values with no times are yearly maxima or peaks; thousands of them are more likely a series."""
    if family.uses_threshold:
        if settings.years is None:
            raise ValueError(
                "the data have no times, so give the length of the record with --years"
            )
        return
    many = count >= _MOST_YEARS and not said
    if many and (settings.model is None or (values is not None and _is_persistent(values))):
        raise ValueError(
            f"no times were found, and {count:,} values look more like a series than like yearly "
            "maxima; give their times (--time, or a DatetimeIndex), or if they are maxima say so "
            "with --time none, or call jaxev.fit"
        )
    if many:
        warn(f"with no times, all {count:,} values are taken as yearly maxima")
    elif settings.model is None:
        warn(
            "with no times, the values are taken as yearly maxima; "
            "peaks need --threshold and --years"
        )


def _is_persistent(values: np.ndarray) -> bool:
    """Each value follows the last, though they are not simply sorted."""
    centred = pd.Series(values).rank().to_numpy() - (len(values) + 1) / 2
    steps = np.diff(values)
    is_sorted = (steps >= 0).all() or (steps <= 0).all()
    return not is_sorted and centred[1:] @ centred[:-1] > 0.2 * (centred @ centred)


def _automatic_threshold(
    data: Any, value: Any | None, settings: Settings
) -> tuple[float, np.ndarray | None]:
    """And the peaks from which it was chosen, as an upper tail, where an interval can use them."""
    check_threshold(settings.threshold, settings.quantile)
    family = choose_family(settings, may_be_maxima=False)
    candidates, _ = extract(
        data, value, dataclasses.replace(settings, threshold=None, model=family), AUTO_QUANTILE
    )
    sign = Orientation(settings.minima).sign
    threshold = sign * float(
        select_threshold(sign * np.append(candidates.values, np.nan), seed=settings.seed).threshold
    )
    if np.isnan(threshold):
        raise NoEstimate(f"{len(candidates)} peaks are too few to choose a threshold from")
    asked = specify(settings, False)
    if asked.about_the_threshold:
        warn(f"the threshold {threshold:g} was chosen from the data; {asked.about_the_threshold}")
    return threshold, sign * candidates.values if asked.keeps_candidates else None
