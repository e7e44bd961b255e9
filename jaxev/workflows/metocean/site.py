"""One site's record with its companions, checked, and the return levels of its main variable."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxev.metocean.storms import Series
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.notes import Note, collect_notes, warn
from jaxev.pipeline.options import unwatched
from jaxev.pipeline.plan import Plan, resolve
from jaxev.pipeline.settings import Reading, Settings
from jaxev.pipeline.site import Site, open_site
from jaxev.pipeline.site_table import needs_screening
from jaxev.records.columns import find_column, numeric_column
from jaxev.records.descriptions import Column
from jaxev.records.directions import in_degrees, notes_on_convention
from jaxev.records.quantities import WAVE_PERIOD
from jaxev.records.screening import set_aside_codes
from jaxev.records.value_checks import clear_impossible_values
from jaxev.workflows.levels.analysis import Analysis
from jaxev.workflows.levels.goodness import check_fit
from jaxev.workflows.levels.site import analysis_of, no_estimate
from jaxev.workflows.metocean import StormOptions
from jaxev.workflows.metocean.companions import (
    PeriodFaults,
    are_not_seconds,
    check_units_of_a_period,
    in_seconds,
    is_period,
    need_converting,
    refuse_a_direction,
    steepness_notes,
    without_impossible_periods,
)
from jaxev.workflows.metocean.seas import Seas
from jaxev.workflows.metocean.storm_settings import (
    QUANTILE_OF_A_LIST,
    shared_settings,
    storm_settings,
)


@dataclass(frozen=True, eq=False)
class SeaSite:
    """One site's sea states, with the analysis of its main variable.

    Attributes:
        seas: The variables, as a block of one site.
        name: The name of the main variable.
        labels: The time or the row of each place.
        units: The known units of the variables, by name.
        directions: The direction at each place in degrees, if one was asked for.
        plan: The plan of the analysis. It is None for a list of storms of no known length.
        analysis: The return levels of the main variable, or None with no plan.
    """

    seas: Seas
    name: str
    labels: pd.Index
    units: dict[str, str]
    directions: Float[np.ndarray, " time"] | None
    plan: Plan | None
    analysis: Analysis | None

    @property
    def periods(self) -> Float[np.ndarray, " periods"]:
        """The return periods of the analysis, in years."""
        if self.analysis is None:
            return np.empty(0)
        return self.analysis.return_levels.index.to_numpy(float)

    @property
    def columns(self) -> dict[str, Float[np.ndarray, " time"]]:
        """The main variable and then each companion, by name."""
        variables = {self.name: self.seas.values, **self.seas.companions}
        return {name: series[0] for name, series in variables.items()}

    def require_analysis(self) -> Analysis:
        """Return the analysis, or raise a ValueError that says why there is none."""
        if self.analysis is None:
            raise ValueError(
                "the data have no times, so give the length of the record with `years=`"
            )
        return self.analysis


def open_sea_site(
    data: Any,
    value: Any,
    companions: Sequence[str],
    options: StormOptions,
    reading: Reading,
    *,
    direction: str | None = None,
    are_periods: bool = False,
) -> SeaSite:
    """Check one site's variables, and fit a GPD to the storm peaks of the main one.

    Args:
        data: A DataFrame or a Dataset.
        value: The main variable.
        companions: The names of the others.
        options: How storms are found, and which levels are given.
        reading: The numbers that are codes, and those that are real.
        direction: The name of a column of directions.
        are_periods: Whether the companions are wave periods, whatever they are called.

    Raises:
        ValueError: If a companion cannot go with the main variable.
        NoEstimate: If the main variable has no estimate.
    """
    with collect_notes() as notes:
        site = open_site(data, value, shared_settings(options), reading)
        if site.table.empty:
            raise NoEstimate(f"{site.column} has no values")
        columns = [find_column(site.table, name) for name in companions]
        if len({site.column, *columns}) <= len(columns):
            raise ValueError("each variable may be named only once")
        site = _with_numbers_in(site, columns, reading)
        site = _with_periods_in_seconds(site, columns, are_periods)
        # A bad companion is refused before the fit, but notes on the levels come first.
        with collect_notes() as companion_notes:
            series = {str(column): _companion(site, column, are_periods) for column in columns}
        seas, plan, analysis = _analyse(site, storm_settings(options, site.outline), series)
    warn(*notes, *companion_notes)
    if analysis is not None:
        analysis = replace(analysis, notes=tuple(notes))
    declared = site.table.attrs["units"]
    with_units = [column for column in (site.column, *columns) if declared.get(column)]
    return SeaSite(
        seas=seas,
        name=str(site.column),
        labels=_labels_of(site),
        units={str(column): str(declared[column]) for column in with_units},
        directions=None if direction is None else _directions(site, direction, reading),
        plan=plan,
        analysis=analysis,
    )


def _labels_of(site: Site) -> pd.Index:
    return site.table.index[site.outline.layout.source.ravel()]


def _laid_out(site: Site, cells: pd.Series) -> Series:
    return site.outline.layout.lay_out(cells.to_numpy(np.float64)[None]).reshape(1, -1)


def _with_numbers_in(site: Site, columns: list[Hashable], reading: Reading) -> Site:
    """The site with these columns as numbers, and with their codes set aside."""
    table = site.table.copy()
    for column in columns:
        table[column] = numeric_column(table, column)
    if needs_screening(table, reading):
        notes: list[Note] = []
        set_aside_codes(table, columns, reading.missing, reading.keep, notes)
        warn(*notes)
        clear_impossible_values(table, columns, reading.keep)
    return replace(site, table=table)


def _with_periods_in_seconds(site: Site, columns: list[Hashable], are_periods: bool) -> Site:
    """The site with those of these columns that are wave periods in seconds."""
    table = site.table.copy(deep=False)
    units = dict(table.attrs["units"])
    for column in columns:
        name = str(column)
        if are_periods or is_period(name, units.get(column)):
            check_units_of_a_period(name, units.get(column))
            if need_converting(units.get(column)):
                table[column] = in_seconds(table[column].to_numpy(np.float64), units[column])
                units[column] = "s"
    table.attrs["units"] = units
    return replace(site, table=table)


def _directions(site: Site, name: str, reading: Reading) -> Float[np.ndarray, " time"]:
    column = find_column(site.table, name)
    if site.table[column].dtype.kind in "fiu":
        site = _with_numbers_in(site, [column], reading)
    warn(*notes_on_convention(Column.in_table(site.table, column)))
    degrees = in_degrees(site.table[column], site.table.attrs["units"].get(column))
    return _laid_out(site, degrees)[0]


def _companion(site: Site, column: Hashable, is_given_as_period: bool) -> Series:
    """A companion's values, laid out and checked."""
    name = str(column)
    units = site.table.attrs["units"].get(column)
    refuse_a_direction(name, units)
    main_values = _laid_out(site, site.table[site.column])
    values = _laid_out(site, site.table[column])
    if is_given_as_period and are_not_seconds(values)[0]:
        raise ValueError(
            f"{name} is usually {np.nanmedian(values):.3g}, so it is not a wave period in seconds; "
            f'declare its units in the file, or as in `units="{name}=Hz"` or `units="{name}=0.1 s"`'
        )
    if is_given_as_period or (is_period(name, units) and not are_not_seconds(values)[0]):
        are_of_waves = is_given_as_period or WAVE_PERIOD.is_called(name)
        values = _checked_periods(site, name, main_values, values, are_of_waves)
    if np.isnan(main_values + values).all():
        raise ValueError(f"{site.column} and {name} never overlap: no row, or time, has both")
    if np.nanmin(values) == np.nanmax(values) and not is_given_as_period:
        raise ValueError(f"{name} never changes, so it has no extremes")
    return values


def _checked_periods(
    site: Site, name: str, heights: Series, periods: Series, are_of_waves: bool
) -> Series:
    labels = _labels_of(site)
    faults = PeriodFaults.of(heights, periods, site.outline.units)
    bad_places = np.flatnonzero(faults.not_positive)
    if len(bad_places):
        first = bad_places[0]
        raise ValueError(
            f"periods must be positive, but {name} is {periods[0, first]:g} at {labels[first]}, in "
            f"one of {len(bad_places):,} such rows; if that marks a missing value, say so with "
            "`missing=`"
        )
    if are_of_waves and faults.too_long.any():
        text = (
            f"{faults.too_long.sum():,} values of {name!r}, such as {np.nanmax(periods):g}, are "
            "impossible for wave period in s, and are set aside"
        )
        warn(Note.warning("impossible_values", text))
    warn(*steepness_notes(heights[0], periods[0], faults.steep[0], name, labels))
    return without_impossible_periods(periods, are_of_waves)


def _analyse(
    site: Site, settings: Settings, companions: Mapping[str, Series]
) -> tuple[Seas, Plan | None, Analysis | None]:
    if not site.outline.is_dated and settings.years is None:
        return _storms_of_unknown_length(site, settings, companions), None, None
    plan = resolve(settings, site.outline)
    fitted = site.fit(plan)
    if not fitted.estimate.has_result:
        raise no_estimate(fitted.results.notes)
    p_value, notes = check_fit(fitted)
    warn(*fitted.results.notes, *notes)
    analysis = replace(analysis_of(site, fitted), fit_p_value=p_value)
    return Seas.of(plan, fitted.extremes, companions), plan, analysis


def _storms_of_unknown_length(
    site: Site, settings: Settings, companions: Mapping[str, Series]
) -> Seas:
    """A list of storms has a threshold and a dependence, even with no return periods."""
    values = _laid_out(site, site.table[site.column])
    if unwatched(settings).given_threshold is None:
        threshold = np.nanquantile(values, settings.quantile or QUANTILE_OF_A_LIST)
    else:
        threshold = settings.given_threshold
    return Seas(
        seconds=None,
        values=values,
        companions=companions,
        threshold=np.array([threshold], np.float64),
        years=np.array([np.nan]),
        separation=0.0,
    )
